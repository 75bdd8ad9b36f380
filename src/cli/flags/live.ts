import { durationMs } from "../../values.ts";
import type { Flags } from "../command.ts";
import { telemetryFlags } from "./log_analytics.ts";

const duration = { value: "DURATION", parse: durationMs };

/** For live sources only. A file run is exact, and needs none of these. */
export const liveFlags = {
  "taxi-ride-watermark-interval": {
    ...duration,
    default: "3 minutes",
    help: "Live: how far the rides must be past a window before it is first written",
  },
  "taxi-fare-watermark-interval": { ...duration, default: "3 minutes", help: "Live: the same for the fares" },
  "allowed-lateness": {
    ...duration,
    default: "1 day",
    help: "Live: how long a window stays open, in event time and in service time",
  },
  "idle-timeout": {
    ...duration,
    default: "5 seconds",
    help: "Live: how long a caught-up partition may hold a window back",
  },
  retention: { ...duration, help: "Live: drop stored rows this far behind the watermark. Kept for ever, unless set" },
  ...telemetryFlags,
} satisfies Flags;
