import { Controller, Get, SetMetadata, type Type } from '@nestjs/common';
import { Reflector } from '@nestjs/core';
import { Log, type AopModuleOptions } from 'nestjs-weft';
import { injectFault } from 'nestjs-weft/testing';
import request from 'supertest';
import { boot, compile } from '../support/app.js';

/** Another library's wrapper, which keeps the method's metadata by inheriting it, as that of @toss/nestjs-aop does. */
const Inheriting = (): MethodDecorator => (_prototype, _key, descriptor: PropertyDescriptor) => {
  const original = descriptor.value;
  descriptor.value = function (this: unknown, ...args: unknown[]) {
    return original.apply(this, args);
  };
  Object.setPrototypeOf(descriptor.value, original);
};

const rolesOf = (method: () => unknown) => new Reflector().get('roles', method);

async function answerTo(path: string, controller: Type, options?: AopModuleOptions) {
  const app = (await compile({ controllers: [controller] }, options)).createNestApplication({
    logger: false,
  });
  try {
    return (await request((await app.init()).getHttpServer()).get(path)).text;
  } finally {
    await app.close();
  }
}

describe('metadata that a foreign wrapper inherits from the method', () => {
  class Reports {
    @Inheriting()
    @SetMetadata('roles', ['admin'])
    now() {}

    @Inheriting()
    @SetMetadata('roles', ['admin'])
    async later() {}
  }

  it('stays under a pointcut', async () => {
    class Selected extends Reports {}
    const app = await boot([Selected], { pointcuts: [{ select: 'Selected.*', use: [Log()] }] });
    const { now, later } = app.get(Selected);
    expect(now).not.toBe(Reports.prototype.now);
    expect([rolesOf(now), rolesOf(later)]).toEqual([['admin'], ['admin']]);
  });

  it('stays under an injected fault', () => {
    const reports = new Reports();
    const fault = injectFault(reports, 'now', { error: new Error('down') });
    expect(rolesOf(reports.now)).toEqual(['admin']);
    fault.remove();
  });

  it('keeps a route under a decorator', async () => {
    @Controller()
    class Users {
      @Log()
      @Inheriting()
      @Get('me')
      me() {
        return 'me';
      }
    }
    expect(await answerTo('/me', Users)).toBe('me');
  });

  it('keeps inherited routes in their order', async () => {
    class Base {
      @Inheriting()
      @Get('me')
      me() {
        return 'me';
      }

      @Get(':id')
      find() {
        return 'by id';
      }
    }
    @Controller()
    class Users extends Base {}
    const pointcuts = [{ select: 'Users.find', use: [Log()] }];
    expect(await answerTo('/me', Users, { pointcuts })).toBe('me');
  });
});
