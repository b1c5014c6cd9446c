import { z } from 'zod';
import { BUILT_IN_MODES, modeSchemas, weightsByKey } from '../definition/select.js';
import { settingsSchema, shadowOptionsSchema } from '../definition/settings.js';
import { anyCasePattern } from '../definition/values.js';

function convert(schema: z.ZodType): object {
  const { $schema: _, ...json } = z.toJSONSchema(schema, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
  });
  return json;
}

function selectJson(): object {
  const byMode = BUILT_IN_MODES.map((mode) => [
    ['if', { properties: { mode: { type: 'string', pattern: anyCasePattern([mode]) } } }],
    ['then', convert(modeSchemas[mode])],
  ]);
  return {
    type: 'object',
    required: ['mode'],
    properties: { mode: { anyOf: [{ enum: BUILT_IN_MODES }, { type: 'string', minLength: 1 }] } },
    allOf: byMode.map((entries) => Object.fromEntries(entries) as object),
  };
}

/** What experiments.schema.json holds. The settings' schemas refer to the definitions by name. */
export function experimentsJsonSchema(): object {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Experiments of nestjs-weft',
    type: 'object',
    required: ['experiments'],
    properties: {
      $schema: { type: 'string' },
      experiments: {
        description: 'Settings by the name of the experiment. Each replaces the same setting in the code.',
        anyOf: [
          { type: 'object', additionalProperties: { $ref: '#/definitions/settings' } },
          { type: 'null' },
        ],
      },
      feature_management: { type: 'object' },
      FeatureManagement: { type: 'object' },
    },
    patternProperties: { '^x-': {} },
    additionalProperties: false,
    definitions: {
      settings: { anyOf: [convert(settingsSchema), { type: 'null' }] },
      select: selectJson(),
      weights: { ...convert(weightsByKey), minProperties: 1 },
      shadow: { anyOf: [convert(shadowOptionsSchema(false)), { type: 'boolean' }] },
    },
  };
}
