import {
  Inject,
  Module,
  Optional,
  type DynamicModule,
  type InjectionToken,
  type Provider,
} from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { checkAopOptions, FEATURES, type AopModuleOptions } from './aop.options.js';
import { TOOLKIT_SERVICES } from './toolkit/services.js';
import { Transports } from './transports/transports.js';
import { AOP_OPTIONS } from './options/feature.js';
import { asyncOptionsProvider, type AsyncOptions } from './options/async-options.js';
import { AopHealth } from './events/health-findings.js';
import { aliasesFor, announceServices, type Services } from './copies/other-copies.js';
import { READY_WEAVER } from './weaving/ownership.js';
import { NoPointcuts } from './weaving/pointcuts.js';
import { Weaver, type WeavingOptions } from './weaving/weaver.js';

const CONFIGURED = Symbol.for('nestjs-weft:configured');
const WATCHING = Symbol.for('nestjs-weft:watching-lazy-modules');
const ASPECTS = FEATURES.flatMap(({ aspects }) => aspects);
const SERVICES: Services = {
  ...TOOLKIT_SERVICES,
  ...Object.fromEntries(FEATURES.flatMap(({ exports }) => Object.entries(exports))),
};

announceServices(SERVICES);

function configure(weaver: Weaver, options: WeavingOptions, health: AopHealth): true {
  weaver.configure(options);
  health.add(() => ({ status: 'up', details: { wovenMethods: weaver.wovenMethods } }));
  return true;
}

function moduleWith(options: Provider, awaited: InjectionToken[]): Omit<DynamicModule, 'module'> {
  const aliases = aliasesFor(SERVICES);
  return {
    global: true,
    providers: [
      options,
      ...Object.values(TOOLKIT_SERVICES),
      ...ASPECTS,
      ...FEATURES.flatMap(({ providers }) => providers),
      ...aliases,
      { provide: CONFIGURED, inject: [Weaver, AOP_OPTIONS, AopHealth], useFactory: configure },
      {
        provide: WATCHING,
        inject: [Weaver, { token: LazyModuleLoader, optional: true }],
        useFactory: (weaver: Weaver, loader: LazyModuleLoader) => weaver.watch(loader),
      },
      { provide: READY_WEAVER, inject: [Weaver, ...awaited], useFactory: (weaver: Weaver) => weaver.handle },
    ],
    exports: [
      AOP_OPTIONS,
      READY_WEAVER,
      ...Object.values(SERVICES),
      ...aliases.map(({ provide }) => provide),
    ],
  };
}

/** Makes the aspects of an app run. Import it once, in the root module; it is global. */
@Module({})
@NoPointcuts()
export class AopModule {
  constructor(@Optional() @Inject(Transports) private readonly transports?: Transports) {}

  /** Takes the options directly. With invalid options, the app fails to start. */
  static forRoot<Text extends string = never, Then = never>(
    options?: AopModuleOptions<Text, Then>,
  ): DynamicModule {
    const provider = { provide: AOP_OPTIONS, useFactory: () => checkAopOptions(options) };
    return { module: AopModule, ...moduleWith(provider, [CONFIGURED, ...ASPECTS]) };
  }

  /** Takes the options from a factory, which may inject the app's providers. */
  static forRootAsync<Text extends string = never, Then = never>(
    options: AsyncOptions<AopModuleOptions<Text, Then>>,
  ): DynamicModule {
    // The factory may inject a woven provider, which therefore cannot wait for the options.
    const provider = asyncOptionsProvider(AOP_OPTIONS, options, checkAopOptions);
    return { module: AopModule, imports: options.imports ?? [], ...moduleWith(provider, []) };
  }

  /** @internal */
  configure(): void {
    this.transports?.beforeMiddleware();
  }
}
