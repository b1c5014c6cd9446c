import { z } from 'zod';
import { checkOptions } from '../options/check-options.js';
import { suggest } from '../options/suggest.js';
import { isPlainObject } from '../options/plain-object.js';
import { decoratorName, type CommonOptions, type Use } from './aspect-use.js';
import { aspectNames } from './create-aspect-decorator.js';
import { WeavingError } from '../errors/weaving.error.js';

/** The checked presets: by the preset's name, then by the aspect's. */
export type Presets = Readonly<
  Record<string, { enabled?: boolean; [aspect: string]: object | boolean | undefined }>
>;

const sectionSchema = z.looseObject({ enabled: z.boolean().optional() });

export const presetsSchema = z.record(
  z.string(),
  z
    .object({ enabled: z.boolean().optional() })
    .catchall(sectionSchema)
    .superRefine((preset, context) => {
      for (const name of Object.keys(preset)) {
        if (name === 'enabled' || aspectNames.has(name)) continue;
        context.addIssue({
          code: 'custom',
          path: [name],
          message: `no aspect has this name. ${suggest(name, aspectNames)}`,
        });
      }
    }),
);

const commonSchema = z.object({
  order: z.number().optional(),
  preset: z.string().optional(),
  only: z.array(z.string()).min(1).optional(),
  except: z.array(z.string()).optional(),
});

const COMMON_KEYS = Object.keys(commonSchema.shape);

export function commonOptionsOf(subject: string, { options }: Use): CommonOptions {
  const hasAny = isPlainObject(options) && COMMON_KEYS.some((key) => key in options);
  return hasAny ? (checkOptions(subject, commonSchema, options) as CommonOptions) : {};
}

function sectionFor(
  subject: string,
  { definition }: Use,
  name: string,
  presets: Presets,
): Record<string, unknown> {
  const preset = Object.hasOwn(presets, name) ? presets[name] : undefined;
  if (preset === undefined) {
    throw new WeavingError(
      `${subject} names the preset '${name}', which AopModule's presets do not have. ${suggest(name, Object.keys(presets))}`,
    );
  }
  const section = preset[definition.name] as Record<string, unknown> | undefined;
  if (preset.enabled === false || section?.enabled === false) {
    if (!definition.protective) return { enabled: false };
    throw new WeavingError(
      `${subject} names the disabled preset '${name}', but ${decoratorName(definition)} cannot be disabled. ` +
        'Give it a preset of its own.',
    );
  }
  if (section !== undefined) return section;
  throw new WeavingError(
    `${subject} names the preset '${name}', which has nothing for it. Add presets.${name}.${definition.name}.`,
  );
}

interface ResolvedOptions {
  readonly order: number | undefined;
  readonly options: unknown;
}

function resolveOptions(subject: string, use: Use, presets: Presets): ResolvedOptions | undefined {
  let options = use.options === undefined ? {} : use.options;
  let { order, preset } = commonOptionsOf(subject, use);
  if (isPlainObject(options)) {
    const { enabled, ...defaults } = preset === undefined ? {} : sectionFor(subject, use, preset, presets);
    if (enabled === false) return undefined;
    order ??= commonOptionsOf(subject, { ...use, options: defaults }).order;
    // An option left undefined yields to the preset. Otherwise it stays, for a schema that refuses it.
    const written = Object.entries(options).filter(
      ([key, value]) => value !== undefined || !(key in defaults),
    );
    const merged = [...Object.entries(defaults), ...written];
    options = Object.fromEntries(merged.filter(([key]) => !COMMON_KEYS.includes(key)));
  }
  const { schema } = use.definition;
  return { order, options: (schema && checkOptions(subject, schema, options)) ?? options };
}

const isPrimitive = (value: unknown): boolean => Object(value) !== value;
const isFlat = (value: unknown): boolean =>
  isPrimitive(value) || (Array.isArray(value) && value.every(isPrimitive));

/** Gives copies of options that are only data. Anything else may be state that a schema makes for one method. */
function copierOf({ order, options }: ResolvedOptions): (() => ResolvedOptions) | undefined {
  if (!isPlainObject(options) || !Object.values(options).every(isFlat)) return undefined;
  const lists = Object.keys(options).filter((key) => Array.isArray(options[key]));
  const copyOf = (source: Record<string, unknown>): Record<string, unknown> => {
    const copy = { ...source };
    for (const key of lists) copy[key] = (source[key] as unknown[]).slice();
    return copy;
  };
  const original = copyOf(options);
  return () => ({ order, options: copyOf(original) });
}

/** Checks the options of uses in one app. A pointcut gives one use to thousands of methods, and is checked once. */
export class OptionsResolver {
  private readonly copiers = new WeakMap<Use, () => ResolvedOptions>();

  constructor(private readonly presets: Presets) {}

  /** A use's checked options over those of its preset, or `undefined` where the preset is disabled. */
  resolve(use: Use, label: string): ResolvedOptions | undefined {
    const known = this.copiers.get(use);
    if (known !== undefined) return known();
    const resolved = resolveOptions(`${decoratorName(use.definition)} on ${label}`, use, this.presets);
    const copier = resolved && 'disabled' in use && copierOf(resolved);
    if (copier) this.copiers.set(use, copier);
    return resolved;
  }
}
