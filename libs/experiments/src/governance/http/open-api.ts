import { z } from 'zod';

// These write the metadata that @nestjs/swagger's decorators would, so that the package need not be installed.

export interface RouteDescription {
  summary: string;
  /** Default: 200. */
  status?: number;
  body?: z.ZodObject;
  query?: z.ZodObject;
  answer: z.ZodType;
}

interface ObjectSchema {
  properties?: Record<string, object>;
  required?: string[];
}

const REFUSALS = {
  400: 'A field is wrong. `problems` names each.',
  401: 'There is no principal.',
  403: 'A role is missing, a gate is closed, or the request came from another site.',
  404: 'There is no such experiment or version.',
  409: 'An illegal transition, a blocking policy or a lost race.',
  503: 'The governance database is unavailable.',
};

function toSchema(schema: z.ZodType): ObjectSchema {
  return z.toJSONSchema(schema, {
    target: 'openapi-3.0',
    io: 'input',
    unrepresentable: 'any',
  }) as ObjectSchema;
}

function parametersOf(path: string, { body, query }: RouteDescription): object[] {
  const text = { type: 'string' };
  const parameters: object[] = path.includes(':name')
    ? [{ in: 'path', name: 'name', required: true, schema: text }]
    : [];
  const fields = query === undefined ? {} : toSchema(query);
  for (const [name, schema] of Object.entries(fields.properties ?? {})) {
    parameters.push({
      in: 'query',
      name,
      required: !query!.shape[name].safeParse(undefined).success,
      schema,
    });
  }
  if (body === undefined) return parameters;

  const schema = toSchema(body);
  if (schema.properties?.ifMatch !== undefined) {
    delete schema.properties.ifMatch;
    const description = 'The ETag of the version that must still be the latest.';
    parameters.push({ in: 'header', name: 'If-Match', required: false, description, schema: text });
  }
  return [...parameters, { in: 'body', type: String, required: !body.safeParse({}).success, schema }];
}

export function describeRoute(path: string, route: RouteDescription): MethodDecorator {
  const { summary, status = 200, answer, body } = route;
  const refusals = Object.entries(REFUSALS).filter(([code]) => body !== undefined || code !== '409');
  return (_prototype, _key, { value: handler }) => {
    const define = (key: string, value: unknown): void =>
      Reflect.defineMetadata(key, value, handler as object);
    define('swagger/apiUseTags', ['Governance']);
    define('swagger/apiOperation', { summary });
    define('swagger/apiParameters', parametersOf(path, route));
    define('swagger/apiResponse', {
      [status]: { description: summary, schema: toSchema(answer) },
      ...Object.fromEntries(refusals.map(([code, description]) => [code, { description }])),
    });
  };
}

export function hideFromOpenApi(controller: object): void {
  Reflect.defineMetadata('swagger/apiExcludeController', [true], controller);
}
