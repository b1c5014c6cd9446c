// The entry file of a plugin's thread. It imports nothing heavy, so that a restart is quick.
import { workerData } from 'node:worker_threads';
import type { runWithContext } from 'nestjs-weft';
import type { Subscribable } from 'rxjs';
import { messageOf } from '../plugin.error.js';
import { importEntry } from '../runtime/import-entry.js';
import {
  exportedClass,
  injectionsOf,
  outlineOf,
  runHook,
  type Hook,
  type Instance,
  type Method,
} from '../runtime/plugin-classes.js';
import { packError, unpackError, type PackedError } from './error-transfer.js';
import { Inbox } from './inbox.js';
import { Answer, Ask, type Loaded, type Request, type WorkerSetup } from './protocol.js';

/** What the host can still do to a running call. */
interface Running {
  controller?: AbortController;
  pull?: () => void;
  stop?: () => void;
}

const { port, bell, entry } = workerData as WorkerSetup;
const instances = new Map<string, Instance>();
const running = new Map<number, Running>();
const inbox = new Inbox(port, bell, handle);
let unanswered = 0;
let inContext: typeof runWithContext | undefined;

function construct(type: string, exports: Awaited<ReturnType<typeof importEntry>>): Instance {
  const Class = exportedClass(exports, type);
  const { parameters, properties } = injectionsOf(Class);
  if (
    [...parameters, ...properties.values()].some(({ token, optional }) => token !== undefined && !optional)
  ) {
    throw new Error(`${type} injects providers, which cannot reach a worker. Use the isolation 'shared'.`);
  }
  return new Class() as Instance;
}

async function load(): Promise<Loaded> {
  const exports = await importEntry(entry);
  for (const type of entry.types) instances.set(type, construct(type, exports));
  const hasLoadedWeft = Object.getOwnPropertySymbols(globalThis).some((key) =>
    key.description?.startsWith('nestjs-weft:'),
  );
  if (entry.mentionsWeft || hasLoadedWeft) {
    const context = await importEntry({ file: entry.contextFile!, isModule: false });
    inContext = context.runWithContext as typeof runWithContext;
  }
  return { outline: outlineOf(instances), usesContext: inContext !== undefined };
}

function fail(id: number, error: unknown): void {
  running.delete(id);
  port.postMessage([Answer.Error, id, packError(error)]);
}

function send(answer: number, id: number, value: unknown): boolean {
  try {
    port.postMessage([answer, id, value]);
    return true;
  } catch (error) {
    fail(id, new TypeError(`The plugin's result cannot be copied to the host: ${messageOf(error)}`));
    return false;
  }
}

function linger(): void {
  inbox.linger();
}

async function answer(id: number, work: () => unknown): Promise<void> {
  unanswered++;
  try {
    const value = await work();
    running.delete(id);
    send(Answer.Result, id, value);
  } catch (error) {
    fail(id, error);
  }
  // A step later, so that a run of calls that throw at once does not recurse.
  if (--unanswered === 0) queueMicrotask(linger);
}

function forwardObservable(id: number, source: Subscribable<unknown>, call: Running): Promise<void> {
  return new Promise((complete, error) => {
    const next = (value: unknown): unknown => send(Answer.Item, id, value) || complete();
    const subscription = source.subscribe({ next, error, complete });
    call.stop = () => {
      subscription.unsubscribe();
      complete();
    };
  });
}

async function forwardIterable(id: number, source: AsyncIterable<unknown>, call: Running): Promise<void> {
  for await (const item of source) {
    if (!running.has(id) || !send(Answer.Item, id, item)) return;
    await new Promise<void>((resume) => (call.pull = call.stop = resume));
    if (!running.has(id)) return;
  }
}

function invoke([ask, id, type, member, args, context]: Request): unknown {
  const instance = instances.get(type!)!;
  const run = (): unknown => (instance[member!] as Method)(...args!);
  if (ask === Ask.Call && context === undefined) return run();
  const call: Running = {};
  running.set(id, call);
  const stream = async (): Promise<void> => {
    const source = (await run()) as Subscribable<unknown> | AsyncIterable<unknown>;
    if (!running.has(id)) return;
    await ('subscribe' in source ? forwardObservable(id, source, call) : forwardIterable(id, source, call));
  };
  const work = ask === Ask.Call ? run : stream;
  if (context === undefined) return work();
  call.controller = new AbortController();
  return inContext!({ ...context, signal: call.controller.signal }, work);
}

function abort(id: number, reason: PackedError | undefined): void {
  const call = running.get(id);
  running.delete(id);
  call?.controller?.abort(reason && unpackError(reason));
  call?.stop?.();
}

function handle(request: Request): void {
  const [ask, id, type, member, args] = request;
  if (ask === Ask.Call || ask === Ask.Stream) void answer(id, () => invoke(request));
  else if (ask === Ask.Ping) port.postMessage([Answer.Pong, id]);
  else if (ask === Ask.Pull) running.get(id)?.pull?.();
  else if (ask === Ask.Abort) abort(id, args?.[0] as PackedError | undefined);
  else if (ask === Ask.Load) void answer(id, load);
  else void answer(id, async () => (await runHook(instances.get(type!)!, member as Hook)) !== false);
}
