import { UpgradeStep } from '../interface.js';
import { encodeValue, UnsupportedValue } from '../values/encode.js';
import { actor, findFunction, initialFunctions, isClassInstance } from './actor.js';
import { readFields } from './fields.js';
import { findHiddenData } from './hidden-data.js';

/* The script's part in an upgrade: it gives its object's fields, or takes those of the old code's object. */

const { create, defineProperty, getOwnPropertyDescriptor, getOwnPropertyNames, getPrototypeOf } = Object;
const { getOwnPropertySymbols } = Object;
const { apply, set } = Reflect;
const sourceOf = Function.prototype.toString;
const OBJECT_PROTOTYPE = Object.prototype;

type Fields = Record<string, unknown>;

/** Gives the fields and the source text of the object's classes, or else a clause that says why it cannot. */
function saveFields(): { fields: Fields; classes: string[] } | string {
  if (!isClassInstance) return "the old code's default export is not a class";
  const classes: string[] = [];
  for (let at = getPrototypeOf(actor); at !== null && at !== OBJECT_PROTOTYPE; at = getPrototypeOf(at)) {
    const owner: unknown = getOwnPropertyDescriptor(at, 'constructor')?.value;
    if (typeof owner !== 'function') continue;
    const source: string = apply(sourceOf, owner, []);
    if (/^function \w*\(\) \{\s*\[native code\]/.test(source))
      return `its class extends ${owner.name}, whose contents are not fields`;
    classes[classes.length] = source;
  }
  if (getOwnPropertySymbols(actor).length > 0) return 'a field has a symbol for a name';
  const fields: Fields = create(null);
  for (const name of getOwnPropertyNames(actor)) {
    const property = getOwnPropertyDescriptor(actor, name) as PropertyDescriptor;
    if (!('value' in property)) return `this.${name} is an accessor`;
    // A function that the constructor gave the object, such as an arrow function, is code and not data.
    if (typeof property.value !== 'function' || initialFunctions?.[name] !== property.value)
      fields[name] = property.value;
  }
  try {
    encodeValue(fields);
  } catch (error) {
    if (!(error instanceof UnsupportedValue)) throw error;
    return `this${error.path} ${error.problem}`;
  }
  return findHiddenData(fields) ?? { fields, classes };
}

function findProperty(name: string): PropertyDescriptor | undefined {
  for (let at = actor; at !== null && at !== OBJECT_PROTOTYPE; at = getPrototypeOf(at)) {
    const property = getOwnPropertyDescriptor(at, name);
    if (property) return property;
  }
  return undefined;
}

/** Sets the fields, also those that the class does not declare. Gives a clause that says why, if it cannot. */
function loadFields(fields: Fields): string | undefined {
  if (!isClassInstance) return "the new code's default export is not a class";
  for (const name of getOwnPropertyNames(fields)) {
    const [value, present] = [fields[name], findProperty(name)];
    if (typeof present?.value === 'function') {
      // A field that held nothing, such as an unused callback, gives way to the new function.
      if (value === undefined || value === null) continue;
      return `this.${name} holds data, but is a function in the new class`;
    }
    if (!present)
      defineProperty(actor, name, { value, writable: true, enumerable: true, configurable: true });
    else if (!set(actor, name, value)) return `this.${name} cannot be set in the new class`;
  }
  return undefined;
}

export function runUpgradeStep(step: string, argument: unknown): unknown {
  if (step === UpgradeStep.HasFunction) return findFunction(argument as string) !== undefined;
  if (step === UpgradeStep.ReadFields) return readFields();
  return step === UpgradeStep.SaveFields ? saveFields() : loadFields(argument as Fields);
}
