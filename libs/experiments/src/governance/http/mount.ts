import { Controller, RequestMethod, VERSION_NEUTRAL, type Provider, type Type } from '@nestjs/common';
import { ApplicationConfig } from '@nestjs/core';
import { GOVERNANCE_OPTIONS, type CheckedOptions } from '../governance.options.js';
import { hideFromOpenApi } from './open-api.js';

/**
 * `setGlobalPrefix` is called after the modules are made, and replaces the list of exclusions. So ours are added
 * where Nest reads that list.
 */
function excludeFromGlobalPrefix(config: ApplicationConfig, path: string): void {
  const read = config.getGlobalPrefixOptions.bind(config);
  const pathRegex = new RegExp(`^/${path.replaceAll('.', '\\.')}(?:/.*)?$`);
  config.getGlobalPrefixOptions = () => {
    const options = read();
    const prefix = config.getGlobalPrefix().replace(/^\/|\/$/g, '');
    const isExcluded = options.exclude?.some((route) => route.pathRegex.source === pathRegex.source);
    if (prefix === '' || isExcluded) return options;
    // Nest also mounts the app's catch-all middleware on these paths. Under the prefix it is there already,
    // and must not run twice.
    const mounts = `${path}/`.startsWith(`${prefix}/`)
      ? [`/${path}/.unused`]
      : [`/${path}`, `/${path}/*rest`];
    const ours = mounts.map((mount) => ({ path: mount, pathRegex, requestMethod: RequestMethod.ALL }));
    return { ...options, exclude: [...(options.exclude ?? []), ...ours] };
  };
}

/**
 * Serves a controller at the path that the options give, outside any global prefix and version. With
 * `forRootAsync` that is known only once the providers are made, which is still before Nest reads the routes.
 */
export function mount(
  base: Type<object>,
  option: 'path' | 'dashboard',
): { controller: Type<object>; provider: Provider } {
  // A subclass for each app, since two apps in one process may choose different paths.
  const controller = Object.defineProperty(class extends base {}, 'name', { value: base.name });
  Controller()(controller);
  const useFactory = (options: CheckedOptions, config: ApplicationConfig): string | false => {
    const path = options[option];
    Controller({ path: path === false ? [] : path, version: VERSION_NEUTRAL })(controller);
    if (path === false || option === 'dashboard') hideFromOpenApi(controller);
    if (path === false) return path;
    // Where one path lies within the other, the outer one's exclusion covers both.
    const outer = [options.path, options.dashboard].find((other) => other && path.startsWith(`${other}/`));
    excludeFromGlobalPrefix(config, outer || path);
    return path;
  };
  const inject = [GOVERNANCE_OPTIONS, ApplicationConfig];
  return { controller, provider: { provide: Symbol(base.name), inject, useFactory } };
}
