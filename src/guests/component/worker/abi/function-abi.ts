import { propertyNames } from '../../names.js';
import type { FunctionType, WitType } from '../../types.js';
import { casesOf } from '../../values/cases.js';
import { BYTES_ABI, listAbi, STRING_ABI } from './lists.js';
import { recordAbi } from './records.js';
import { flagsAbi, handleAbi, scalarAbi } from './scalars.js';
import type { ValueAbi } from './value-abi.js';
import { variantAbi } from './variants.js';

/* Builds the lifting and lowering of each type, once in each thread. */

export interface FunctionAbi {
  /** All parameters, as one tuple. */
  readonly params: ValueAbi;
  readonly result: ValueAbi | undefined;
}

function createAbi(type: WitType): ValueAbi {
  switch (type.kind) {
    case 'string':
      return STRING_ABI;
    case 'list':
      return type.element.kind === 'u8' ? BYTES_ABI : listAbi(abiOf(type.element));
    case 'tuple':
      return recordAbi(type.items.map(abiOf));
    case 'record':
      return recordAbi(
        type.fields.map((field) => abiOf(field.type)),
        propertyNames(type.fields.map((field) => field.name)),
      );
    case 'flags':
      return flagsAbi(propertyNames(type.names));
    case 'variant':
    case 'enum':
    case 'option':
    case 'result': {
      const cases = casesOf(type);
      return variantAbi(
        cases,
        cases.payloads.map((payload) => payload && abiOf(payload)),
      );
    }
    case 'own':
    case 'borrow':
      return handleAbi(type);
    default:
      return scalarAbi(type.kind);
  }
}

const valueAbis = new WeakMap<WitType, ValueAbi>();
const functionAbis = new WeakMap<FunctionType, FunctionAbi>();

function abiOf(type: WitType): ValueAbi {
  const abi = valueAbis.get(type) ?? createAbi(type);
  valueAbis.set(type, abi);
  return abi;
}

export function functionAbiOf(type: FunctionType): FunctionAbi {
  const abi = functionAbis.get(type) ?? {
    params: recordAbi(
      type.params.map((param) => abiOf(param.type)),
      undefined,
      0,
    ),
    result: type.result && abiOf(type.result),
  };
  functionAbis.set(type, abi);
  return abi;
}
