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

/** An error's class does not survive the trip between threads, so the user's mistakes travel as `fault`. */
export type Outcome = { batch: Batch; buffer: ArrayBuffer } | { fault: string; place?: number };

export function runJob(decoder: Decoder, { chunk, layout, spare }: Job): Outcome {
  try {
    readChunk(chunk, decoder.reserve(chunk.length));
    return detach(decoder.decodeChunk(layout), spare);
  } catch (error) {
    if (error instanceof HeaderChange) return { fault: error.message, place: error.place };
    if (error instanceof UserError || (error instanceof Error && "code" in error)) return { fault: messageOf(error) };
    throw error;
  }
}
