#!/usr/bin/env node
import { Command } from 'commander';
import { DocumentError } from '../files/document.error.js';
import { ownVersion } from '../plugins/folder/host-packages.js';
import { checkCommand } from './check.command.js';
import { pluginCommand } from './plugin.command.js';

const BAD_USAGE = 2;

function withUsageCode(command: Command): Command {
  command.commands.forEach(withUsageCode);
  return command.showHelpAfterError('Add --help for the usage.').exitOverride(({ exitCode }) => {
    process.exit(exitCode === 0 ? 0 : BAD_USAGE);
  });
}

const program = new Command('weft')
  .description('Tools of nestjs-weft')
  .version(ownVersion())
  .addCommand(checkCommand())
  .addCommand(pluginCommand());

// No top-level await, since this file is built as CommonJS too.
void withUsageCode(program)
  .parseAsync()
  .catch((error: unknown) => {
    console.error(error instanceof DocumentError ? error.message : error);
    process.exitCode = 1;
  })
  // The code of an app or a plugin that a command has imported may have left a timer or a socket open.
  .then(() => process.stdout.write('', () => process.stderr.write('', () => process.exit())));
