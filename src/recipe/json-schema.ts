/** The recipe format as a JSON Schema, for editors. It knows keys and types; `flashline plan` checks the rest. */
import { z } from 'zod';
import { SOCS } from '../soc/chips.js';
import { recipeSchema } from './schema.js';

type Schema = z.core.JSONSchema.JSONSchema;

const VARIABLE_NAME = 'variable';
const VARIABLE: Schema = { type: 'string', pattern: '\\$\\{' };
const TEXT: Schema = { type: ['string', 'number'] };

function isSchema(value: unknown): value is Schema {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Makes `schema` accept `others` too, keeping on top what editors show. */
function widen(schema: Schema, ...others: Schema[]): void {
  const { description: _, default: __, ...constraints } = schema;
  for (const key of Object.keys(constraints)) delete schema[key];
  schema.anyOf = [constraints, ...others];
}

function refusesSomeText({ type, enum: choices, const: only, pattern }: Schema): boolean {
  if (choices !== undefined || only !== undefined || pattern !== undefined) return true;
  return type === 'boolean' || type === 'number' || type === 'integer';
}

/** `${NAME}` can stand for any single value, since it is replaced before the value is checked. */
function allowVariables(schema: Schema): void {
  const { properties = {}, items, additionalProperties, anyOf = [] } = schema;
  for (const inner of [...Object.values(properties), items, additionalProperties, ...anyOf]) {
    if (isSchema(inner)) allowVariables(inner);
  }
  // The patterns for keys use Unicode classes, which many validators lack.
  delete schema.propertyNames;
  if (refusesSomeText(schema)) widen(schema, { $ref: `#/definitions/${VARIABLE_NAME}` });
}

function propertyOf(schema: Schema, key: string): Schema {
  return schema.properties?.[key] as Schema;
}

/** The schema in draft 7, which the YAML language server reads. docs/recipe.schema.json is a copy. */
export function recipeJsonSchema(): Schema {
  const schema: Schema = z.toJSONSchema(recipeSchema, { io: 'input', target: 'draft-7' });
  const definitions = (schema.definitions ?? {}) as Record<string, Schema>;
  for (const each of [schema, ...Object.values(definitions)]) allowVariables(each);
  // zod cannot see the short forms that its preprocessors expand, nor the names that a transform looks up.
  const loader = propertyOf(schema, 'loader');
  const { description: _, ...files } = propertyOf(loader, 'files');
  widen(loader, TEXT, files);
  widen(propertyOf(schema, 'keep').items as Schema, TEXT);
  propertyOf(schema, 'soc').examples = SOCS.map(({ id }) => id);
  return { title: 'flashline recipe', ...schema, definitions: { ...definitions, [VARIABLE_NAME]: VARIABLE } };
}
