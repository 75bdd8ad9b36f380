import { perStream } from "../../src/events/types.ts";
import { generateInto, type GeneratorOptions } from "../../src/generator/generator.ts";
import { configureLog } from "../../src/log.ts";
import type { OutgoingEvent, Writer } from "../../src/transports/transport.ts";

configureLog("error", undefined);

export const START_MS = Date.UTC(2013, 0, 1, 5);
export const NEVER = new AbortController().signal;

export function writerOf(send: (...args: Parameters<Writer["send"]>) => unknown): Writer {
  return { send: async (...args) => void await send(...args), close: () => Promise.resolve() };
}

/** All that the generator sends, each event with the time of its sending. */
export async function collect(options: GeneratorOptions) {
  const sent = perStream((): (OutgoingEvent & { atMs: number })[] => []), startMs = performance.now();
  const writers = perStream((stream) =>
    writerOf((events) => {
      const atMs = performance.now() - startMs;
      for (const { line, partitionKey } of events) sent[stream].push({ line, partitionKey, atMs });
    })
  );
  const tally = await generateInto(writers, options, NEVER);
  return { ...sent, tally, lines: perStream((stream) => sent[stream].map(({ line }) => line)) };
}
