import { discard, FARE, RECORD_BYTES, RECORD_INTS, Records, RIDE, SIDE, TAXI } from "./records.ts";

/** About 70 minutes: a city's trips of that long fit in the processor's cache. */
export const SLICE_MS = 2 ** 22;

/** What `offer` returns for a key that this stream has sent before. */
export const DUPLICATE = -1;

const MATCHED = RIDE | FARE;
const MAX_LOAD = 0.8;
/** What a slice costs beside its slots: two objects and a place in the ring. */
const SLICE_OVERHEAD_BYTES = 256;

/**
 * The keys of one stretch of pickup time, in an open-addressed table. A slot is two integers:
 * the milliseconds into the slice times four, plus the sides that have come (0 if the slot is empty);
 * and the taxi if both have come, or else the record of the one that waits.
 */
class Slice {
  slots = new Int32Array(8);
  count = 0;
  constructor(readonly number: number, public next: Slice | undefined) {}
}

export function sliceOf(timeMs: number): number {
  return Math.floor(timeMs / SLICE_MS);
}

function firstSlot(taxi: number, offsetMs: number, slots: Int32Array): number {
  const mixed = Math.imul(taxi, 0x9e3779b1) ^ Math.imul(offsetMs, 0x85ebca6b);
  const hash = Math.imul(mixed ^ mixed >>> 15, 0x2c1b3c6d) >>> 1;
  // Scaling, unlike masking, allows any size, so tables can grow by half rather than double.
  return hash * slots.length * 2 ** -31 & ~1;
}

/**
 * The join of one partition: a ring buffer of time slices. A slice sits at its number modulo the ring's size, chained
 * to any others there, so only time that has events costs anything. A matched key stays, at eight bytes, until it
 * expires, and that is what catches duplicates.
 */
export class JoinRing {
  /** Events that wait for a partner. */
  readonly waiting: Records = new Records();
  /** How many wait, by side. */
  readonly waitingCounts: Int32Array = new Int32Array(3);
  keyCount = 0;
  #ring: (Slice | undefined)[] = new Array(16).fill(undefined);
  #sliceCount = 0;
  #slotBytes = 0;

  get bytes(): number {
    const waitingCount = this.waitingCounts[RIDE] + this.waitingCounts[FARE];
    return this.#slotBytes + this.#sliceCount * SLICE_OVERHEAD_BYTES + waitingCount * RECORD_BYTES;
  }

  /**
   * Returns `DUPLICATE` or a record of `waiting`. If that record's `SIDE` is `side`, the event is the first of its
   * trip and the caller fills in the rest. If not, it is the partner's, and readable until the next call.
   */
  offer(taxi: number, timeMs: number, side: number): number {
    const number = sliceOf(timeMs) | 0;
    const offsetMs = timeMs - number * SLICE_MS | 0;
    let slice = this.#ring[number & this.#ring.length - 1];
    while (slice !== undefined && slice.number !== number) slice = slice.next;
    slice ??= this.#open(number);

    const { slots } = slice, { waiting } = this;
    let slot = firstSlot(taxi, offsetMs, slots);
    for (let head; (head = slots[slot]) !== 0; slot = slot + 2 < slots.length ? slot + 2 : 0) {
      if (head >> 2 !== offsetMs || this.#taxiOf(head, slots[slot + 1]) !== taxi) continue;
      if (head & side) return DUPLICATE;
      const partner = slots[slot + 1];
      slots[slot] = head | side;
      slots[slot + 1] = taxi;
      this.waitingCounts[head & MATCHED]--;
      waiting.free(partner);
      return partner;
    }
    const record = waiting.allocate();
    waiting.ints[record * RECORD_INTS + TAXI] = taxi;
    waiting.ints[record * RECORD_INTS + SIDE] = side;
    slots[slot] = offsetMs << 2 | side;
    slots[slot + 1] = record;
    this.waitingCounts[side]++;
    this.keyCount++;
    if (++slice.count * 2 > slots.length * MAX_LOAD) this.#rebuild(slice, this.#nextCapacity(slice), 0);
    return record;
  }

  #taxiOf(head: number, value: number): number {
    return (head & MATCHED) === MATCHED ? value : this.waiting.ints[value * RECORD_INTS + TAXI];
  }

  /** Small tables grow fast to spare rebuilds, and large ones slowly to spare memory. */
  #nextCapacity({ slots }: Slice): number {
    const capacity = slots.length / 2;
    return Math.ceil(capacity * (capacity < 1024 ? 2 : 1.5));
  }

  #open(number: number): Slice {
    if (++this.#sliceCount > this.#ring.length) this.#arrange(this.#slices(), this.#ring.length * 2);
    const at = number & this.#ring.length - 1;
    const slice = this.#ring[at] = new Slice(number, this.#ring[at]);
    this.#slotBytes += slice.slots.byteLength;
    return slice;
  }

  #slices(): Slice[] {
    const slices: Slice[] = [];
    for (let slice of this.#ring) for (; slice; slice = slice.next) slices.push(slice);
    return slices;
  }

  #arrange(slices: Slice[], size: number): void {
    this.#ring = new Array(size).fill(undefined);
    for (const slice of slices) {
      slice.next = this.#ring[slice.number & size - 1];
      this.#ring[slice.number & size - 1] = slice;
    }
  }

  /** Moves the keys from `fromOffsetMs` on into a new table. */
  #rebuild(slice: Slice, capacity: number, fromOffsetMs: number): void {
    const old = slice.slots, slots = new Int32Array(capacity * 2);
    for (let from = 0; from < old.length; from += 2) {
      const head = old[from];
      if (head === 0 || head >> 2 < fromOffsetMs) continue;
      let slot = firstSlot(this.#taxiOf(head, old[from + 1]), head >> 2, slots);
      while (slots[slot] !== 0) slot = slot + 2 < slots.length ? slot + 2 : 0;
      slots[slot] = head;
      slots[slot + 1] = old[from + 1];
    }
    this.#slotBytes += slots.byteLength - old.byteLength;
    slice.slots = slots;
    discard(old);
  }

  /** Drops all keys before `horizonMs`. `onUnmatched` sees each record that was still waiting. */
  expire(horizonMs: number, onUnmatched: (record: number) => void): void {
    const slices = this.#slices();
    for (const slice of slices) {
      const cutMs = Math.min(horizonMs - slice.number * SLICE_MS, SLICE_MS);
      const droppedCount = cutMs > 0 ? this.#drop(slice.slots, cutMs, onUnmatched) : 0;
      if (droppedCount === 0) continue;
      this.keyCount -= droppedCount;
      slice.count -= droppedCount;
      if (slice.count > 0) this.#rebuild(slice, Math.ceil(slice.count / MAX_LOAD * 1.2) + 1, cutMs);
      else {
        this.#slotBytes -= slice.slots.byteLength;
        discard(slice.slots);
      }
    }
    const kept = slices.filter((slice) => slice.count > 0);
    this.#sliceCount = kept.length;
    this.#arrange(kept, 2 ** Math.ceil(Math.log2(kept.length + 16)));
  }

  #drop(slots: Int32Array, cutMs: number, onUnmatched: (record: number) => void): number {
    let count = 0;
    for (let slot = 0; slot < slots.length; slot += 2) {
      const head = slots[slot];
      if (head === 0 || head >> 2 >= cutMs) continue;
      count++;
      if ((head & MATCHED) === MATCHED) continue;
      onUnmatched(slots[slot + 1]);
      this.waitingCounts[head & MATCHED]--;
      this.waiting.free(slots[slot + 1]);
    }
    return count;
  }

  /** The earliest horizon that drops at least `share` of the keys. There must be some. */
  horizonDropping(share: number): number {
    let left = Math.max(1, Math.ceil(this.keyCount * Math.min(share, 1)));
    const slices = this.#slices().sort((a, b) => a.number - b.number);
    let at = 0;
    while (left > slices[at].count) left -= slices[at++].count;
    const heads = slices[at].slots.filter((head, i) => i % 2 === 0 && head !== 0).sort();
    return slices[at].number * SLICE_MS + (heads[left - 1] >> 2) + 1;
  }
}
