import { Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AopModule, Authorize, runWithContext, type AopModuleOptions } from 'nestjs-weft';
import { closeLater } from './app.js';

export const adminsOnly = (select: string) => ({ pointcuts: [{ select, use: [Authorize('admin')] }] });

export const as = <Result>(role: string, work: () => Result) =>
  runWithContext({ principal: { id: 'ann', roles: [role] } }, work);

export async function expectProtected(call: () => Promise<unknown>) {
  await expect(as('guest', call)).rejects.toMatchObject({ status: 403 });
  await expect(as('admin', call)).resolves.toBe('rows');
}

export const expectOpen = (call: () => Promise<unknown>) => expect(as('guest', call)).resolves.toBe('rows');

export const MODULES = {
  forRoot: (options: AopModuleOptions) => AopModule.forRoot(options),
  forRootAsync: (options: AopModuleOptions) =>
    AopModule.forRootAsync({ useFactory: () => new Promise((done) => setImmediate(done, options)) }),
};

export function moduleOf(metadata: ModuleMetadata) {
  @Module(metadata)
  class Feature {}
  return Feature;
}

/** An initialised app, which is closed after the current test. */
export async function start(metadata: ModuleMetadata) {
  const options = { logger: false, abortOnError: false } as const;
  return closeLater(await NestFactory.createApplicationContext(moduleOf(metadata), options));
}
