import { Command, Option } from 'commander';
import { ISOLATION_MODES } from '../plugins/manifest/manifest.schema.js';
import { messageOf } from '../plugins/plugin.error.js';
import { keygen, sign, verify } from './plugin-keys.js';
import { writeManifest } from './plugin-manifest.js';
import { newPlugin } from './plugin-new.js';

/** Prints what the action says, or its fault with the exit code 1. */
function reporting<Options>(action: (argument: string, options: Options) => Promise<string>) {
  return async (argument: string, options: Options): Promise<void> => {
    try {
      console.log(await action(argument, options));
    } catch (error) {
      console.error(messageOf(error));
      process.exitCode = 1;
    }
  };
}

function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function pluginCommand(): Command {
  const plugin = new Command('plugin')
    .description('Create, describe, sign and verify plugins')
    .addHelpText('after', '\nExit codes: 0 done, 1 refused or failed, 2 bad usage.');
  plugin
    .command('new')
    .description('Create a plugin that loads as it is')
    .argument('<folder>', 'a new or empty folder')
    .option('--id <id>', "the plugin's id (default: the folder's name)")
    .option('--interface <name>', "the name of the host's token", 'Service')
    .option('--alias <alias>', "the class's name in plugin:<id>/<alias>", 'example')
    .addOption(new Option('--isolation <mode>', 'where it runs').choices(ISOLATION_MODES).default('shared'))
    .action(reporting(newPlugin));
  plugin
    .command('manifest')
    .description(
      "Write the manifest from the classes marked with @PluginTrial. This runs the plugin's main file",
    )
    .argument('[folder]', "the plugin's folder", '.')
    .option('--main <file>', "the built main file (default: the manifest's, else package.json's)")
    .option(
      '--id <id>',
      "the plugin's id (default: the manifest's, else from the package's or the folder's name)",
    )
    .option('--check', 'write nothing, and exit with 1 if the manifest is out of date')
    .action(reporting(writeManifest));
  plugin
    .command('keygen')
    .description('Create an Ed25519 key pair: <name>.key to keep, and <name>.pub for trustedPublishers')
    .argument('[name]', 'the path of both files, without the extension', 'publisher')
    .action(reporting(keygen));
  plugin
    .command('sign')
    .description('Sign every file of a plugin')
    .argument('[folder]', "the plugin's folder", '.')
    .addOption(
      new Option('-k, --key <key>', 'the private key: a file, or PEM text')
        .env('WEFT_SIGNING_KEY')
        .makeOptionMandatory(),
    )
    .action(reporting(sign));
  plugin
    .command('verify')
    .description("Check a plugin's manifest and signature as a host would, without running it")
    .argument('[folder]', "the plugin's folder", '.')
    .requiredOption('-k, --key <key>', 'a trusted public key; may be repeated', collect)
    .action(reporting(verify));
  return plugin;
}
