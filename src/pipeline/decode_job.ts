/** One chunk's way from the file to columns, on whichever thread takes it. */
import { messageOf, UserError } from "../errors.ts";
import { type Batch, detach } from "../events/batch.ts";
import { type Decoder, type DecodeSettings, HeaderChange } from "../events/decoder.ts";
import type { Layout } from "../events/layout.ts";
import type { Areas } from "../geo/areas.ts";
import { type Chunk, readChunk } from "../transports/files/chunks.ts";

/** A worker's first message. */
export interface Setup {
  settings: DecodeSettings;
  areas: Areas;
}

export interface Job {
  chunk: Chunk;
  layout: Layout;
  /** The buffer of an earlier batch, to be used again. */
  spare?: ArrayBuffer;
}

/** The buffers that go with a job and come back with its outcome. Moving them between threads spares a copy. */
export function movables({ chunk, spare }: { chunk?: Chunk; spare?: ArrayBuffer }): ArrayBuffer[] {
  return [chunk instanceof Uint8Array ? chunk.buffer as ArrayBuffer : undefined, spare].filter((buffer) => !!buffer);
}

/** An error's class does not survive the trip between threads, so the user's mistakes travel as `fault`. */
export type Outcome = { batch: Batch; chunk: Chunk; spare: ArrayBuffer } | { fault: string; place?: number };

export function runJob(decoder: Decoder, { chunk, layout, spare }: Job): Outcome {
  try {
    readChunk(chunk, decoder.reserve(chunk.length));
    const { batch, buffer } = detach(decoder.decodeChunk(layout), spare);
    return { batch, chunk, spare: buffer };
  } catch (error) {
    if (error instanceof HeaderChange) return { fault: error.message, place: error.place };
    if (error instanceof UserError || (error instanceof Error && "code" in error)) return { fault: messageOf(error) };
    throw error;
  }
}
