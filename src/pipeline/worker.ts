/** A decoding thread. It answers jobs in the order in which they come. */
import { Decoder } from "../events/decoder.ts";
import { Locator } from "../geo/locator.ts";
import { type Job, movables, runJob, type Setup } from "./decode_job.ts";

const port = self as unknown as MessagePort;

port.onmessage = ({ data: { settings, areas } }: MessageEvent<Setup>): void => {
  const decoder = new Decoder(settings, new Locator(areas));
  port.onmessage = ({ data }: MessageEvent<Job>): void => {
    const outcome = runJob(decoder, data);
    port.postMessage(outcome, "batch" in outcome ? movables(outcome) : []);
  };
};
