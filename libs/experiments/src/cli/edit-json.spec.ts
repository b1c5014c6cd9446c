import fc from 'fast-check';
import { parseJson } from '../files/parse-json.js';
import { withJsonValue } from './edit-json.js';

test('an edit keeps comments, line ends and a trailing comma', () => {
  const text = '{\r\n  // why\r\n  "a": { "b": 1 }, /* c */\r\n}';
  expect(withJsonValue(text, ['a', 'b'], 2)).toBe(text.replace('1', '2'));
  expect(withJsonValue(text, ['d'], [1])).toBe(text.replace('}, ', '},\r\n  "d": [\r\n    1\r\n  ], '));
});

test('an edit sets its value and changes no other', () => {
  const key = fc.constantFrom('a', 'b', 'c"');
  const leaf = fc.oneof(fc.string(), fc.array(fc.nat()));
  const object = fc.dictionary(key, fc.dictionary(key, leaf));
  const property = fc.property(object, key, key, leaf, fc.nat(2), (before, outer, inner, value, indent) => {
    const text = withJsonValue(JSON.stringify(before, null, indent), [outer, inner], value);
    expect(parseJson(text).value).toEqual({ ...before, [outer]: { ...before[outer], [inner]: value } });
  });
  fc.assert(property, { seed: 1 });
});
