/** A thread of a file run. It answers requests in the order in which they come. */
import { pack } from "../events/batch.ts";
import type { Layout } from "../events/layout.ts";
import type { Kind } from "../events/types.ts";
import { buffersOf } from "../transports/files/chunks.ts";
import { type Answers, type Request, type Setup, Workbench } from "./workbench.ts";

const port = self as unknown as MessagePort;
// The name says what most jobs will be. If the import fails, the first job says so.
if (self.name === "parquet") import("../parquet/trips.ts").catch(() => {});

port.onmessage = ({ data: { backlog, ...setup } }: MessageEvent<Setup & { backlog: Int32Array }>): void => {
  const bench = new Workbench(setup), layouts = {} as Record<Kind, Layout>;
  /** Gives the answer, and the buffers that move with it. */
  const answer = async (request: Request): Promise<[Answers[Request["job"]], (ArrayBufferLike | undefined)[]]> => {
    if (request.job === "format") {
      const formatted = bench.format(request.lots, request.spare);
      return [formatted, [formatted.csv.buffer]];
    }
    if (request.job === "takeSums") {
      const sums = bench.takeSums();
      return [sums, [sums.rows.buffer]];
    }
    const layout = layouts[request.kind] = request.layout ?? layouts[request.kind];
    if (request.job === "sum") {
      const summed = await bench.sum(request.piece, layout);
      return [summed, "fault" in summed ? [] : [summed.sums?.rows.buffer]];
    }
    const chunk = request.piece, batch = bench.decode(chunk, layout);
    if ("fault" in batch) return [batch, []];
    const packed = pack(batch, request.spare);
    return [{ packed, chunk }, [...buffersOf(chunk), packed.buffer]];
  };
  let done = Promise.resolve();
  port.onmessage = ({ data }: MessageEvent<Request>): void => {
    done = done.then(() => answer(data)).then(([message, moved]) => {
      Atomics.sub(backlog, 0, 1);
      port.postMessage(message, moved.filter(Boolean) as ArrayBuffer[]);
    });
  };
};
