import { once } from "node:events";
import { StoreReader } from "../store/reader.ts";
import { openDatabase } from "../store/schema.ts";
import { log } from "../telemetry/log.ts";
import { accessFor } from "../web/access.ts";
import type { Command, Flags } from "./command.ts";
import { storeFlags } from "./job.ts";
import { settle, startService } from "./service.ts";
import { stopSignal } from "./signals.ts";
import { address } from "../values.ts";

const flags = {
  ...storeFlags,
  listen: {
    value: "HOST:PORT",
    parse: address,
    default: "127.0.0.1:8080",
    help: "Where to serve. Beyond loopback, set CURBSIDE_TOKEN",
  },
} satisfies Flags;

export const serve: Command<typeof flags> = {
  description: "Serves the dashboard and the API of a store, which it only reads: that of a file run, or of a " +
    "processor that has stopped.",
  examples: [["Browse what process --data ./taxi-files --state ./january stored", "serve --state ./january"]],
  flags,
  async run({ state, listen }): Promise<void> {
    const access = accessFor(listen), signal = stopSignal();
    using store = new StoreReader(openDatabase(state, "read"));
    const service = startService(access, store);
    log.info(`Listening on ${service.url}`, { state });
    await once(signal, "abort");
    await settle([service.close()]);
  },
};
