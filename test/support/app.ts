import type { ModuleMetadata, Provider } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { AopModule, type AopModuleOptions } from 'nestjs-weft';

const open: Array<{ close(): Promise<void> }> = [];

afterEach(async () => {
  for (const app of open.splice(0)) await app.close().catch(() => undefined);
});

/** Closes `app` after the current test. */
export function closeLater<App extends { close(): Promise<void> }>(app: App) {
  open.push(app);
  return app;
}

/** A testing module with AopModule, compiled but not initialised. It is closed after the current test. */
export async function compile(metadata: ModuleMetadata | Provider[], options?: AopModuleOptions) {
  const { imports = [], ...rest } = Array.isArray(metadata) ? { providers: metadata } : metadata;
  const builder = Test.createTestingModule({ imports: [AopModule.forRoot(options), ...imports], ...rest });
  return closeLater(await builder.compile());
}

/** As `compile`, and initialised. */
export async function boot(metadata: ModuleMetadata | Provider[], options?: AopModuleOptions) {
  return (await compile(metadata, options)).init();
}

export async function collect<Item>(source: AsyncIterable<Item>) {
  const items: Item[] = [];
  for await (const item of source) items.push(item);
  return items;
}
