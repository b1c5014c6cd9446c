import type { InjectionToken, Type } from '@nestjs/common';
import { tokenName } from '../proxies/proxy-class.js';
import type { NestContainer } from '../weaving/nest-container.js';
import { WeavingError } from '../weaving/weaving.error.js';

/**
 * Finds a singleton that an option names, in any module, also a lazily loaded one. Gives the way to read its
 * instance, since Nest may still hold a placeholder.
 * @param role What the option calls it, such as `The policy`.
 * @param near Where several modules provide the token, that of this class's module is meant.
 */
export function findProvider(
  container: NestContainer,
  token: InjectionToken,
  role: string,
  near?: Type,
): () => unknown {
  const registrations = container.registrations();
  const candidates = registrations.filter((each) => each.token === token);
  const home = near && registrations.find((each) => each.type === near)?.module;
  const found = candidates.find((each) => each.module === home) ?? candidates.at(-1);
  const subject = `${role} ${tokenName(token)}`;
  if (found === undefined)
    throw new WeavingError(`${subject} is no provider. Add it to a module's providers.`);
  if (found.scoped) {
    throw new WeavingError(
      `${subject} is request-scoped or transient, or depends on a provider that is. ` +
        'Make it a singleton, and read the caller from currentContext().',
    );
  }
  return () => found.instances[0];
}
