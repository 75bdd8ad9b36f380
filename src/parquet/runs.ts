/** Parquet's mix of repeated and bit-packed numbers, which holds the marks of nulls and a dictionary's indexes. */
import { BLOCK_ROWS, fast, shared } from "./kernels.ts";

/** Wider numbers might not fit into one read of 32 bits. No dictionary within the page limit needs them. */
const MAX_WIDTH = 25;
/** Room for the heads of a block's runs, so that one copy mostly serves them all. */
const HEADS_BYTES = 64;

const packed = shared(Uint8Array, BLOCK_ROWS * 4), unpacked = shared(Int32Array);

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

  /** Up to a block of numbers. */
  read(into: Int32Array, count: number): void {
    const width = this.#width, { buffer, byteOffset, byteLength } = this.#view;
    // Which of the page's bytes are in `packed`.
    let from = 0, to = 0;
    for (let done = 0; done < count;) {
      while (this.#left === 0) this.#nextRun();
      const size = Math.min(this.#left, count - done), start = this.#bit >>> 3;
      if (this.#repeated >= 0) unpacked.fill(this.#repeated, done, done + size);
      else {
        if (this.#bit + size * width > to * 8) {
          to = Math.min((from = start) + ((count - done) * width >>> 3) + HEADS_BYTES, byteLength);
          packed.set(new Uint8Array(buffer, byteOffset + from, to - from));
        }
        fast.unpack(packed.byteOffset + start - from, this.#bit & 7, width, unpacked.byteOffset + done * 4, size);
        this.#bit += size * width;
      }
      this.#left -= size;
      done += size;
    }
    into.set(unpacked);
  }
}
