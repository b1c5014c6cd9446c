import { Injectable } from '@nestjs/common';
import { Aspect, createAspectDecorator, Retry } from 'nestjs-weft';
import { boot } from '../support/app.js';

/** The options that each of two methods gets from one pointcut, where the aspect changes what it is given. */
async function optionsFrom(schema: (given: object) => object) {
  const Noted = createAspectDecorator('noted', { schema });
  const given: any[] = [];
  @Aspect(Noted)
  class NotedAspect {
    advise(options, { methodName }) {
      options.names.push(methodName);
      given.push(options);
      return undefined;
    }
  }
  @Injectable()
  class Cart {
    add() {}
    remove() {}
  }
  await boot([Cart, NotedAspect], { pointcuts: [{ select: 'Cart.*', use: [Noted()] }] });
  return given;
}

describe("a pointcut's options", () => {
  it('are checked once, and each method gets a copy of its own', async () => {
    let checks = 0;
    const given = await optionsFrom(() => ({ check: ++checks, names: [] }));
    expect(given).toEqual([
      { check: 1, names: ['add'] },
      { check: 1, names: ['remove'] },
    ]);
  });

  it('share no state that the schema makes', async () => {
    const [first, second] = await optionsFrom(() => ({ seen: new Map(), names: [] }));
    expect(first.seen).not.toBe(second.seen);
  });

  it('stop the boot if they are bad', async () => {
    @Injectable()
    class Cart {
      async add() {}
    }
    const pointcuts = [{ select: '*.*', use: [Retry({ attempts: 0 })] }];
    await expect(boot([Cart], { pointcuts })).rejects.toThrow(
      /@Retry on Cart.add has bad options.*attempts is 0/s,
    );
  });
});
