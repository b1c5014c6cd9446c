import { execFile } from 'node:child_process';

/** Runs a program to its end and gives what it printed. If it fails, the error holds that output. */
export function run(cwd: string, program: string, args: string[], env: NodeJS.ProcessEnv = {}) {
  // What npm and Jest set for this run would steer the npm and Jest inside it.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(registry|cache|nodedir))|JEST_|NODE_ENV$)/.test(name),
  );
  const options = {
    cwd,
    env: { ...Object.fromEntries(inherited), ...env },
    timeout: 600_000,
    maxBuffer: 2 ** 26,
  };
  return new Promise<string>((resolve, reject) => {
    execFile(program, args, options, (error, stdout, stderr) => {
      if (error)
        reject(
          new Error(
            `${program} ${args.join(' ')} failed (${error.code ?? error.signal}):\n${stdout}\n${stderr}`,
          ),
        );
      else resolve(stdout + stderr);
    });
  });
}
