import type { FunctionDescription, ValueDescription, ValueForm } from '../../../../io/functions.js';
import type { ValueSchema } from '../../../../io/value-schema.js';
import type { ExportedFunction } from '../../functions.js';
import type { ComponentPlan } from '../../plan.js';
import type { WitType } from '../../types.js';
import { createSchemas } from './schemas.js';
import { parametersOf, spell, typeNames } from './typescript.js';

/** A longer type is shown by its name, or cut off. Its schema has all of it. */
const MAX_TYPE_TEXT = 120;

const NO_RESULT: ValueDescription = { type: 'void', form: 'json' };

/** How a word on the command line is read for a value of this schema. An option is read as its payload. */
function formOf(schema: ValueSchema): ValueForm {
  const { type, format } = schema.anyOf?.[0] ?? schema;
  if (format === 'bytes') return 'bytes';
  if (format || type === 'integer') return 'number';
  return type === 'string' ? 'text' : 'json';
}

/** Describes a component's functions for HTTP, OpenAPI, the CLI and the console. */
export function describeFunctions(
  plan: ComponentPlan,
  functions: readonly ExportedFunction[],
): FunctionDescription[] {
  const schemaOf = createSchemas(plan);
  const names = typeNames(plan);
  const texts = new Map<WitType, string>();
  const resource = (index: number) => names.get(index) ?? 'Resource';

  function textOf(type: WitType): string {
    let text = texts.get(type) ?? spell(type, { type: textOf, resource });
    if (text.length > MAX_TYPE_TEXT) text = names.get(type) ?? `${text.slice(0, MAX_TYPE_TEXT - 1)}…`;
    texts.set(type, text);
    return text;
  }
  const describe = (type: WitType): ValueDescription => {
    const schema = schemaOf(type);
    return { type: textOf(type), form: formOf(schema), schema };
  };

  return functions.map(({ paths, type }) => {
    const [name = '', ...aliases] = paths.map((path) => path.join('.'));
    const params = parametersOf(type).map((param) => ({ ...param, ...describe(param.type) }));
    return { name, aliases, params, returns: type.result ? describe(type.result) : NO_RESULT };
  });
}
