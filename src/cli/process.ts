import { UsageError } from "../errors.ts";
import { cassandraFlags } from "./azure.ts";
import type { Command, Flags, Settings } from "./command.ts";
import { brokerFlags } from "./connect.ts";
import { fileFlags, placesOf } from "./file_flags.ts";
import { byFlag, DEFAULT_STATE, warnOfUtcDays } from "./job.ts";
import { liveFlags } from "./live_flags.ts";
import { address, onOrOff, text } from "../values.ts";

const flags = {
  ...fileFlags,
  output: {
    value: "FILE",
    parse: text,
    help:
      "Rows as CSV, or as Parquet if the name ends so. Without it a file run prints CSV, or on a terminal a ranking",
  },
  by: byFlag,
  state: { value: "DIR", parse: text, help: `The embedded store: ${DEFAULT_STATE} for live sources, none for files` },
  listen: {
    value: "HOST:PORT",
    parse: address,
    help: "Take events over HTTP, and serve the API, the dashboard and metrics. Beyond loopback, set CURBSIDE_TOKEN",
  },
  ...liveFlags,
  drain: { parse: onOrOff, default: "false", help: "Stop once all that the brokers held at the start is delivered" },
  ...brokerFlags,
  ...cassandraFlags,
} satisfies Flags;

export type ProcessSettings = Settings<typeof flags>;

async function run(settings: ProcessSettings, operands: string[]): Promise<void> {
  const places = placesOf(settings, operands);
  if (!settings.by) warnOfUtcDays(settings);
  if (!places) return (await import("./process_live.ts")).processLive(settings);
  // The container sets the variable, for its live runs.
  if (Deno.args.some((arg) => /^--listen(=|$)/.test(arg))) {
    throw new UsageError("--listen is for live sources. To browse files, give them to curbside serve.");
  }
  await (await import("./process_files.ts")).processFileRun(settings, places);
}

export const process: Command<typeof flags> = {
  description:
    "Keeps totals and tip per mile for each neighborhood and window. Each FILE is Parquet, CSV or JSON lines " +
    "of whole trips, or a folder of them. Rides and fares that come apart, in two files or live, are joined first. " +
    "Files give exact rows in any order. Live streams correct their rows as late trips come.",
  operands: "FILE…",
  examples: [
    ["A year as New York publishes it", "process yellow_tripdata_2024-*.parquet -n taxi_zones.zip --output rows.csv"],
    [
      "Tips by hour of the day",
      "process trips.parquet -n taxi_zones.zip --time-zone America/New_York --by hour-of-day",
    ],
    ["A folder of the files of 2013", "process --data ./taxi-files --output rows.csv"],
    [
      "Two files, your own map, daily rows",
      "process --rides r.jsonl.gz --fares f.csv -n zones.zip --window-interval 1d",
    ],
    ["Events posted over HTTP, with the dashboard", "process --listen 127.0.0.1:8080"],
    ["Event Hubs to Cosmos DB", "process --env-file azure.env --cassandra-host ACCOUNT.cassandra.cosmos.azure.com"],
  ],
  flags,
  run,
};
