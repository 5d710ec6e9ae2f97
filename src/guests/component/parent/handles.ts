import { isUint8Array } from 'node:util/types';
import { isUserResource } from '../functions.js';
import type { ComponentPlan } from '../plan.js';
import { type HandleCodec, Misfit, within } from '../values/packing.js';
import { checkString, misfit } from '../values/scalars.js';

/*
 * Resources as the user sees them. One that the component defines is a string, which only the worker can look up. One
 * that the user's imports implement is immutable data, which the worker and snapshots keep as a text. That text is
 * JSON, in which an array starts with a word that says what it stands for. Equal data always gives the same text.
 */

type Stored = null | boolean | number | string | { [key: string]: Stored } | Stored[];

const MAX_DEPTH = 32;
const DATA = 'plain data, such as an id';

function toStored(value: unknown, depth: number): Stored {
  if (value === null || typeof value === 'boolean' || typeof value === 'string') return value;
  if (value === undefined) return ['undefined'];
  if (typeof value === 'bigint') return ['bigint', String(value)];
  if (Object.is(value, -0)) return ['number', '-0'];
  if (typeof value === 'number') return Number.isFinite(value) ? value : ['number', String(value)];
  if (isUint8Array(value)) return ['bytes', Buffer.from(value).toString('base64')];
  if (typeof value !== 'object') throw misfit(DATA, value);
  if (depth === MAX_DEPTH)
    throw new Misfit(`must be ${DATA}, but is circular or over ${MAX_DEPTH} levels deep`);
  const member = (step: string, item: unknown) => {
    try {
      return toStored(item, depth + 1);
    } catch (thrown) {
      throw within(step, thrown);
    }
  };
  if (Array.isArray(value)) return ['array', ...Array.from(value, (item, at) => member(`[${at}]`, item))];
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null)
    throw new Misfit(`must be ${DATA}, but is an instance of ${value.constructor?.name || 'a class'}`);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, member(`.${key}`, item)]));
}

function fromStored(stored: Stored): unknown {
  if (typeof stored !== 'object' || stored === null) return stored;
  if (!Array.isArray(stored))
    return Object.fromEntries(Object.entries(stored).map(([key, item]) => [key, fromStored(item)]));
  const [kind, ...items] = stored;
  if (kind === 'array') return items.map(fromStored);
  if (kind === 'bigint') return BigInt(items[0] as string);
  if (kind === 'number') return Number(items[0]);
  return kind === 'bytes' ? new Uint8Array(Buffer.from(items[0] as string, 'base64')) : undefined;
}

export function createHandleCodec({ resources }: ComponentPlan): HandleCodec {
  const isData = resources.map(isUserResource);
  return {
    encode(value, { resource }) {
      if (isData[resource]) {
        if (value === undefined || value === null) throw misfit(`the resource's data: ${DATA}`, value);
        return JSON.stringify(toStored(value, 0));
      }
      if (typeof value !== 'string') throw misfit('a handle that this actor has given', value);
      checkString(value);
      return value;
    },
    decode: (text, { resource }) => (isData[resource] ? fromStored(JSON.parse(text)) : text),
  };
}
