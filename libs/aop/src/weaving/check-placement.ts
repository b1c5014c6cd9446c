import { suggest } from '../options/suggest.js';
import { decoratorName, type Use } from './aspect-use.js';
import { declarationsOf } from './declarations.js';
import { fitsPattern, lineageOf, membersOf } from './members.js';
import { commonOptionsOf } from './presets.js';
import { WeavingError } from '../errors/weaving.error.js';

/** Checks `only` and `except` on a class, where a typo would otherwise leave a method bare. */
export function checkClassUses(prototype: object): void {
  for (const use of declarationsOf(prototype)?.uses ?? []) {
    const subject = `${decoratorName(use.definition)} on the class ${prototype.constructor.name}`;
    const { only, except } = commonOptionsOf(subject, use);
    if (use.definition.selective && only === undefined && except === undefined) {
      throw new WeavingError(
        `${subject} would cover every method, also writes and methods that call each other. ` +
          "Say which ones with only: ['…'] or except: ['…'], or move it to the methods.",
      );
    }
    const names = membersOf(lineageOf(prototype)).flatMap(({ key }) =>
      typeof key === 'string' ? [key] : [],
    );
    for (const pattern of [...(only ?? []), ...(except ?? [])]) {
      if (names.some((name) => fitsPattern(pattern, name))) continue;
      throw new WeavingError(
        `${subject} names ${prototype.constructor.name}.${pattern} in only or except, which is no method of it. ` +
          suggest(pattern, names),
      );
    }
  }
}

// A pointcut gives one use to thousands of methods.
const fitForMethods = new WeakSet<Use>();

export function checkMethodUses(uses: readonly Use[], label: string): void {
  for (const use of uses) {
    if (fitForMethods.has(use)) continue;
    const subject = `${decoratorName(use.definition)} on ${label}`;
    const { only, except } = commonOptionsOf(subject, use);
    if (only !== undefined || except !== undefined)
      throw new WeavingError(
        `${subject} has only or except, which work on a class alone. Remove that option.`,
      );
    fitForMethods.add(use);
  }
}
