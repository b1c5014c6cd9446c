import fc from 'fast-check';
import { checkOptions, durationSchema, optionsObject, timerSchema } from 'nestjs-weft';

const schema = optionsObject({ ttl: durationSchema.prefault('1m'), wait: timerSchema.optional() });
const check = (options: unknown) => checkOptions('Orders.find', schema, options);

test('reads a number with any unit', () => {
  const units = fc.constantFrom(['ms', 1], ['s', 1e3], ['m', 6e4], ['h', 36e5], ['d', 864e5]);
  const property = fc.property(fc.nat(1e6), units, (count, [unit, size]) => {
    expect(check({ ttl: `${count}${unit}` }).ttl).toBe(count * size);
  });
  fc.assert(property, { seed: 1 });
});

test.each(['100', '', '5 weeks', -1, NaN, Infinity, null])(
  'refuses %p, naming the option and the forms',
  (ttl) => {
    expect(() => check({ ttl })).toThrow(/Orders\.find.*ttl is .*'30s'/s);
  },
);

test('refuses a wait that a timer would cut short', () => {
  expect(() => check({ wait: '30d' })).toThrow(/wait is '30d'.*24 days/);
});

test('suggests the option that was meant', () => {
  expect(() => check({ TTL: 5 })).toThrow("Did you mean 'ttl'?");
});
