/**
 * A thread's instance of fast/kernels.ts, and its memory. A block is read, checked and summed without a pause, so all
 * readers of the thread can share it.
 */
import { instantiate } from "../assets.ts";

/** Small enough for all columns of a block to stay in the processor's cache. */
export const BLOCK_ROWS = 2048;
/** Writers keep a dictionary to about 1 MiB. A larger one is looked up more slowly. */
const MAX_DICTIONARY_VALUES = 1 << 19;
/** Memory that is never touched costs nothing, and it cannot grow without killing its views. */
const MEMORY_PAGES = 1024, SLACK_BYTES = 64;

/** The exports of fast/kernels.ts. */
interface Fast {
  memory: WebAssembly.Memory;
  unpack(from: number, firstBit: number, width: number, into: number, count: number): void;
  gather(indexes: number, dictionary: number, size: number, into: number, count: number): number;
  toMilliseconds(from: number, count: number, ticksPerMs: number, firstMs: number, endMs: number): number;
  toIntegers(from: number, into: number, count: number, wanted: number): number;
}

export const fast = instantiate<Fast>("parquet");
fast.memory.grow(MEMORY_PAGES);
let usedBytes = 0;

/** An array that the kernels can reach. It is never freed, so make it once, as a module loads. */
export function shared<T>(
  Kind: { new (buffer: ArrayBuffer, at: number, length: number): T; BYTES_PER_ELEMENT: number },
  length: number = BLOCK_ROWS,
): T {
  const at = usedBytes;
  usedBytes += length * Kind.BYTES_PER_ELEMENT + SLACK_BYTES;
  return new Kind(fast.memory.buffer as ArrayBuffer, at, length);
}

const indexesHere = shared(Int32Array);

/** A block of numbers, with the dictionary that they were last looked up in. */
export class Lane {
  readonly numbers = shared(Float64Array);
  readonly #entries = shared(Float64Array, MAX_DICTIONARY_VALUES);
  #dictionary?: Float64Array;

  /** Returns false if an index lies outside the dictionary. */
  gather(dictionary: Float64Array, indexes: Int32Array, count: number): boolean {
    const { numbers } = this;
    if (dictionary.length > MAX_DICTIONARY_VALUES) {
      for (let i = 0; i < count; i++) numbers[i] = dictionary[indexes[i]];
      return indexes.subarray(0, count).every((index) => index < dictionary.length);
    }
    if (dictionary !== this.#dictionary) this.#entries.set(this.#dictionary = dictionary);
    indexesHere.set(indexes);
    return fast.gather(
      indexesHere.byteOffset,
      this.#entries.byteOffset,
      dictionary.length,
      numbers.byteOffset,
      count,
    ) === 1;
  }
}
