/** Parquet's mix of repeated and bit-packed numbers, which holds the marks of nulls and a dictionary's indexes. */

/** Wider numbers might not fit into one read of 32 bits. No dictionary within the page limit needs them. */
const MAX_WIDTH = 25;

/** Reads a part at a time, so that a page of any size needs no array of its own. */
export class Runs {
  readonly #view: DataView;
  readonly #width: number;
  /** Where the next run starts. */
  #at = 0;
  /** How many numbers the current run still has. */
  #left = 0;
  /** Its number; or -1 if it is packed, and then the next one starts at `#bit`. */
  #repeated = 0;
  #bit = 0;

  constructor(bytes: Uint8Array, width: number) {
    if (!(width <= MAX_WIDTH)) throw new Error("a page's indexes are too wide");
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#width = width;
  }

  #nextRun(): void {
    const view = this.#view, width = this.#width;
    let head = 0;
    for (let shift = 0, byte = 128; byte > 127 && shift < 32; shift += 7) {
      head |= ((byte = view.getUint8(this.#at++)) & 127) << shift;
    }
    const count = head >>> 1;
    if (head & 1) {
      // The last run may stop short of the eight numbers that it is padded to.
      this.#left = width === 0 ? count * 8 : Math.min(count * 8, Math.floor((view.byteLength - this.#at) * 8 / width));
      this.#repeated = width === 0 ? 0 : -1;
      this.#bit = this.#at * 8;
      this.#at += count * width;
    } else {
      this.#left = count;
      this.#repeated = 0;
      for (let shift = 0; shift < width; shift += 8) this.#repeated |= view.getUint8(this.#at++) << shift;
      this.#repeated &= (1 << width) - 1;
    }
  }

  /** If the next `count` numbers are one run of `value`, passes over them and returns true. */
  skipRepeats(value: number, count: number): boolean {
    while (this.#left === 0) this.#nextRun();
    if (this.#repeated !== value || this.#left < count) return false;
    this.#left -= count;
    return true;
  }

  read(into: Int32Array, count: number): void {
    for (let done = 0; done < count;) {
      while (this.#left === 0) this.#nextRun();
      const end = done + Math.min(this.#left, count - done) | 0;
      if (this.#repeated < 0) this.#bit = unpack(this.#view, this.#bit, this.#width, into, done, end);
      else for (let i = done, value = this.#repeated; i < end; i++) into[i] = value;
      this.#left -= end - done;
      done = end;
    }
  }
}

/** Returns the bit after the last. */
function unpack(view: DataView, firstBit: number, width: number, into: Int32Array, from: number, to: number): number {
  const mask = (1 << width) - 1;
  let bit = firstBit | 0;
  if (firstBit + (to - from) * width + 32 <= view.byteLength * 8) {
    for (let i = from; i < to; i++, bit = bit + width | 0) into[i] = view.getInt32(bit >>> 3, true) >> (bit & 7) & mask;
    return bit >>> 0;
  }
  for (let i = from; i < to; i++, bit += width) {
    let word = 0;
    for (let at = Math.min((bit >>> 3) + 4, view.byteLength) - 1; at >= bit >>> 3; at--) {
      word = word << 8 | view.getUint8(at);
    }
    into[i] = word >> (bit & 7) & mask;
  }
  return bit >>> 0;
}
