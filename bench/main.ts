/** deno task bench [NAME…] [--chart FILE] */
import { parseArgs } from "node:util";
import { sharedIsMissing } from "../tests/support/shared.ts";
import { allPeers, besidePolars, large, layouts } from "./files.ts";
import { eventHubs } from "./eventhubs.ts";
import { kafka } from "./kafka.ts";
import { packaged } from "./package.ts";
import { tripsKept } from "./kept.ts";
import { hardInput } from "./hard_input.ts";
import { statedLimits } from "./limits.ts";
import { burst, http, monitored, month, restart } from "./live.ts";
import { parquetForms, year } from "./trips.ts";
import { views } from "./views.ts";
import { machine } from "./support.ts";

const { positionals, values } = parseArgs({ allowPositionals: true, options: { chart: { type: "string" } } });

const BENCHMARKS: Record<string, () => Promise<unknown>> = {
  year,
  parquet: parquetForms,
  views,
  files: besidePolars,
  large,
  layouts,
  limits: () => statedLimits().then(hardInput),
  peers: () => allPeers(values.chart),
  kept: tripsKept,
  http,
  monitored,
  month,
  restart,
  burst,
  eventhubs: eventHubs,
  kafka,
  package: packaged,
};

const names = positionals.length > 0 ? positionals : ["year", "files"];
if (sharedIsMissing || names.some((name) => !(name in BENCHMARKS))) {
  console.error(
    sharedIsMissing ? `The benchmarks need ${sharedIsMissing}.` : `Choose from ${Object.keys(BENCHMARKS).join(", ")}.`,
  );
  Deno.exit(2);
}
console.log(`${machine()}\n`);
for (const name of names) await BENCHMARKS[name]();
