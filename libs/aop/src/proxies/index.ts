export { createProxy } from './create-proxy.js';
export { decorateProvider } from './decorated/decorate-provider.js';
export type { ConditionalDecorator, DecorateProviderOptions } from './decorated/decorate.options.js';
export { Decorated } from './decorated/layer-class.js';
export { lazyProvider } from './lazy/lazy-provider.js';
export type { LazyProviderOptions } from './lazy/lazy.options.js';
export type { Promised, ProxyMethods } from './proxy.options.js';
export { remoteProvider } from './remote/remote-provider.js';
export type { RemoteProviderOptions } from './remote/remote.options.js';
