/**
 * A lot is one sorted run of rows that a thread has handed over. This keeps them until the input ends: a trip with a stray date may come for
 * any window. What the budget has no room for waits in a temporary file.
 */
import { ROW } from "../engine/rows.ts";
import { fileFaultOf, UserError } from "../errors.ts";
import { readAt } from "../io/bytes.ts";
import { writeAllSync } from "../write.ts";

const { ROW_FLOATS } = ROW, ROW_BYTES = ROW_FLOATS * 8;
const BLOCK_ROWS = 128, BLOCKS_PER_PART = 64;

interface Lot {
  /** Its rows, or where they start in the file. */
  place: Float64Array | number;
  rowCount: number;
  /** The window of the first row of each block. */
  blockStartsMs: Float64Array;
  /** The first row that is still to be given out, and its window. */
  next: number;
  nextMs: number;
}

export class Lots {
  readonly #lots: Lot[] = [];
  #roomBytes: number;
  #file?: Deno.FsFile;
  #fileBytes = 0;

  constructor(maxHeldBytes: number) {
    this.#roomBytes = maxHeldBytes;
  }

  add(rows: Float64Array): void {
    const rowCount = rows.length / ROW_FLOATS, length = Math.ceil(rowCount / BLOCK_ROWS);
    const blockStartsMs = Float64Array.from({ length }, (_, block) => rows[block * BLOCK_ROWS * ROW_FLOATS]);
    const nextMs = rows[0] ?? Infinity, place = (this.#roomBytes -= rows.byteLength) >= 0 ? rows : this.#spill(rows);
    this.#lots.push({ place, rowCount, blockStartsMs, next: 0, nextMs });
  }

  #spill({ buffer, byteLength }: Float64Array): number {
    try {
      if (!this.#file) {
        const path = Deno.makeTempFileSync({ prefix: "curbside-" });
        this.#file = Deno.openSync(path, { read: true, append: true });
        // With no name, it goes with the process, however that ends.
        Deno.removeSync(path);
      }
      writeAllSync(this.#file, new Uint8Array(buffer));
    } catch (error) {
      throw new UserError(
        `The rows are past --max-state, and cannot go to a temporary file: ${fileFaultOf(error)}. ` +
          "Set TMPDIR to a folder with room, or raise --max-state.",
      );
    }
    (buffer as ArrayBuffer).transfer(0);
    return (this.#fileBytes += byteLength) - byteLength;
  }

  /** A copy of the lot's next rows whose windows start before `endMs`. */
  #take(lot: Lot, endMs: number): Float64Array {
    const { place, rowCount, blockStartsMs, next } = lot;
    let block = Math.floor(next / BLOCK_ROWS);
    while (blockStartsMs[block] < endMs) block++;
    // One row more, which tells where the lot goes on.
    const length = (Math.min(block * BLOCK_ROWS + 1, rowCount) - next) * ROW_FLOATS;
    const rows = new Float64Array(length), bytes = new Uint8Array(rows.buffer);
    if (typeof place === "number") readAt(this.#file!, place + next * ROW_BYTES, bytes);
    else bytes.set(new Uint8Array(place.buffer, next * ROW_BYTES, bytes.length));
    let end = length;
    while (rows[end - ROW_FLOATS] >= endMs) end -= ROW_FLOATS;
    lot.next += end / ROW_FLOATS;
    lot.nextMs = end < length ? rows[end] : Infinity;
    return rows.subarray(0, end);
  }

  /** Cuts time into stretches of a few thousand rows, and gives for each what the lots have of it. */
  *parts(): Generator<Float64Array[]> {
    const startsMs = Float64Array.from(this.#lots.flatMap(({ blockStartsMs }) => [...blockStartsMs])).sort();
    for (const endMs of [...startsMs.filter((_, i) => i % BLOCKS_PER_PART === 0), Infinity]) {
      const part = this.#lots.filter(({ nextMs }) => nextMs < endMs).map((lot) => this.#take(lot, endMs));
      if (part.length > 0) yield part;
    }
  }

  [Symbol.dispose](): void {
    this.#file?.close();
  }
}
