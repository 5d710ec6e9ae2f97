import { ActorError } from '../../../../protocol/errors.js';
import type { GuestInstance } from '../../../common/worker/instance.js';
import type { CanonOptions, Resource } from '../../plan.js';
import { MAX_VALUE_SIZE, TOO_LARGE } from '../../values/limits.js';
import type { BorrowScope, Handle, Representation } from './handle-table.js';
import type { AbiMemory, InstanceState } from './memory.js';
import { trap } from './trap.js';

/** Who is on the other side of a call: the host, or a component with its string encoding. */
export type Peer = 'host' | CanonOptions['encoding'];

/** A function's canonical options, resolved for one actor. */
export interface BoundOptions {
  readonly guest: Pick<GuestInstance, 'chargeBytes'>;
  readonly resources: readonly Resource[];
  readonly owner: number;
  readonly instance: InstanceState;
  readonly memory: AbiMemory;
  readonly encoding: CanonOptions['encoding'];
}

/** Fuel is taken in steps of about this size, because reaching the counter costs more than copying a short string. */
const CHARGE_STEP = 16 * 1024;

/** One side of one call, for lifting values out of a component instance and lowering values into it. */
export class CallContext implements BorrowScope {
  readonly options: BoundOptions;
  readonly memory: AbiMemory;
  readonly peer: Peer;
  /** How many borrowed handles the instance has been given for this call, and has not dropped. */
  borrows = 0;
  /** The length of the string or list that was lowered last. The function that lowers it returns only its pointer. */
  loweredLength = 0;
  #lent: Handle[] | undefined = undefined;
  #liftedSize = 0;
  #uncharged = 0;

  constructor(options: BoundOptions, peer: Peer) {
    this.options = options;
    this.memory = options.memory;
    this.peer = peer;
  }

  /** Counts the size of something that is about to be lifted, towards the limit and as fuel. */
  count(size: number): void {
    this.#liftedSize += size;
    if (this.#liftedSize > MAX_VALUE_SIZE)
      throw new ActorError('limit_exceeded', `The guest passed a value that ${TOO_LARGE}`);
    this.charge(size);
  }

  /** Notes that so many bytes are about to be copied, which costs fuel. */
  charge(bytes: number): void {
    this.#uncharged += bytes;
    if (this.#uncharged > CHARGE_STEP) this.settleFuel();
  }

  /** Takes the fuel that `charge` has noted. */
  settleFuel(): void {
    if (this.#uncharged > 0) this.options.guest.chargeBytes(this.#uncharged);
    this.#uncharged = 0;
  }

  liftOwn(index: number, resource: number): Representation {
    const { handles } = this.options.instance;
    if (handles.get(index, resource).scope)
      throw trap(`handle index ${index} is borrowed, and cannot be given away`);
    return handles.remove(index, resource).rep;
  }

  liftBorrow(index: number, resource: number): Representation {
    const handle = this.options.instance.handles.get(index, resource);
    handle.lends++;
    this.#lent ??= [];
    this.#lent.push(handle);
    return handle.rep;
  }

  lowerOwn(rep: Representation, resource: number): number {
    return this.options.instance.handles.add(resource, rep);
  }

  /** The instance that defines a resource type borrows the representation itself, and gets no handle. */
  lowerBorrow(rep: Representation, resource: number): number {
    const { resources, owner, instance } = this.options;
    const type = resources[resource] as Resource;
    if (type.kind === 'defined' && type.owner === owner) return rep as number;
    return instance.handles.add(resource, rep, this);
  }

  /** Takes back the handles that the instance has lent for this call. */
  endLending(): void {
    if (this.#lent) for (const handle of this.#lent) handle.lends--;
  }
}
