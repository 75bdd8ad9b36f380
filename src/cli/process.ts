import { UsageError } from "../errors.ts";
import { quoted } from "../events/lines.ts";
import { cassandraFlags } from "./azure.ts";
import type { Command, Flags, Settings } from "./command.ts";
import { brokerFlags, endpointFlags, isPath } from "./connect.ts";
import { DEFAULT_STATE, jobFlags } from "./job.ts";
import { liveFlags } from "./live_flags.ts";
import { address, onOrOff, text, wholeNumber } from "../values.ts";

const flags = {
  data: {
    value: "PATH",
    parse: text,
    help: "The same as FILE: whole trips, or a folder of them or of trip_data_N and trip_fare_N",
  },
  ...endpointFlags,
  listen: {
    value: "HOST:PORT",
    parse: address,
    help: "Take events over HTTP, and serve the API, the dashboard and metrics. Beyond loopback, set CURBSIDE_TOKEN",
  },
  output: { value: "FILE", parse: text, help: "Rows as CSV. A file run prints them unless this is set" },
  summary: { value: "FILE", parse: text, help: "The counts as JSON" },
  rejects: { value: "FILE", parse: text, help: "The rejects as JSON lines" },
  state: { value: "DIR", parse: text, help: `The embedded store: ${DEFAULT_STATE} for live sources, none for files` },
  ...jobFlags,
  workers: { value: "N", parse: wholeNumber(1, 256), help: "Threads of a file run. Up to one a core, unless set" },
  ...liveFlags,
  drain: { parse: onOrOff, default: "false", help: "Stop once all that the brokers held at the start is delivered" },
  ...brokerFlags,
  ...cassandraFlags,
} satisfies Flags;

export type ProcessSettings = Settings<typeof flags>;

async function run(settings: ProcessSettings, operands: string[]): Promise<void> {
  const { data, rides, fares, listen } = settings, places = [...operands, ...data === undefined ? [] : [data]];
  if (places.length === 0 && !isPath(rides) && !isPath(fares)) {
    return (await import("./process_live.ts")).processLive(settings);
  }
  if (places.length > 0 && (rides ?? fares) !== undefined) {
    const given = data === undefined ? `trip files, such as ${quoted(places[0])}` : "--data";
    throw new UsageError(`Give either ${given}, or --rides and --fares, but not both.`);
  }
  if (places.some((place) => !isPath(place))) {
    throw new UsageError("Trip files must be local. Download them first; for a broker, give --rides and --fares.");
  }
  if (places.length === 0 && !(isPath(rides) && isPath(fares))) {
    const [file, other] = isPath(rides) ? ["rides", "fares"] : ["fares", "rides"];
    throw new UsageError(
      `--${file} is a file, so --${other} must name a file too. A file of whole trips needs no flag: curbside process FILE.`,
    );
  }
  if (rides === "-" || fares === "-") throw new UsageError("To read standard input, give /dev/stdin in place of -.");
  if (listen) {
    throw new UsageError(
      "--listen is for live sources. To browse a file run, give it --state DIR, and then run curbside serve --state DIR.",
    );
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
