import { REJECT_REASONS, STREAMS } from "../../events/types.ts";
import { Output } from "../../io/output.ts";
import { StoreReader } from "../../store/reader.ts";
import { openDatabase } from "../../store/schema.ts";
import { oneOf } from "../../values.ts";
import type { Command, Flags } from "../command.ts";
import { storeFlags } from "../flags/job.ts";

const flags = {
  ...storeFlags,
  reason: { value: "REASON", parse: oneOf(...REJECT_REASONS), help: `Only one of ${REJECT_REASONS.join(", ")}` },
  stream: { value: "STREAM", parse: oneOf(...STREAMS), help: "Only rides, or only fares" },
} satisfies Flags;

export const rejects: Command<typeof flags> = {
  description: "Prints the rejects of a store as JSON lines, the oldest first, even while its processor is running.",
  examples: [["All that are kept", "rejects"], [
    "Fares that could not be read",
    "rejects --stream fares --reason malformed",
  ]],
  flags,
  run({ state, reason, stream }): Promise<void> {
    using store = new StoreReader(openDatabase(state, "read"));
    const output = new Output();
    for (const json of store.rejects({ reason, stream })) output.write(json + "\n");
    return Promise.resolve(output.finish());
  },
};
