/** The flags for Log Analytics, and the process's one connection to it. */
import { UsageError } from "../errors.ts";
import { onLog } from "../telemetry/log.ts";
import { LogAnalytics, type Upload } from "../telemetry/log_analytics.ts";
import type { Flags, Settings } from "./command.ts";

function endpoint(value: string): URL {
  const url = URL.parse(value);
  if (url?.protocol === "https:" && url.pathname === "/") return url;
  throw new Error("expected an endpoint with no path, such as https://NAME.eastus-1.ingest.monitor.azure.com");
}

function ruleId(value: string): string {
  if (/^dcr-[\da-f]{32}$/i.test(value)) return value;
  throw new Error("expected the rule's immutable id, which is dcr- and 32 hex digits");
}

export const telemetryFlags = {
  "log-analytics-endpoint": {
    value: "URL",
    parse: endpoint,
    help: "Live: also send logs and metrics to this logs ingestion endpoint of Azure Monitor",
  },
  "log-analytics-rule": { value: "ID", parse: ruleId, help: "Live: the immutable id of its data collection rule" },
} satisfies Flags;

export type TelemetrySettings = Partial<Settings<typeof telemetryFlags>>;

let started: LogAnalytics | undefined;

async function connect(endpoint: URL, ruleId: string): Promise<Upload> {
  const [{ uploader }, { azureCredential }] = await Promise.all([
    import("../telemetry/ingestion.ts"),
    import("../azure/credential.ts"),
  ]);
  return uploader(endpoint, ruleId, await azureCredential());
}

/** From the first call until the log ends, the log also goes to Log Analytics, if the settings ask for that. */
export function startLogAnalytics(settings: TelemetrySettings): LogAnalytics | undefined {
  const { "log-analytics-endpoint": endpoint, "log-analytics-rule": ruleId } = settings;
  if (started || (!endpoint && !ruleId)) return started;
  if (!endpoint || !ruleId) throw new UsageError("Give both --log-analytics-endpoint and --log-analytics-rule.");
  let upload: Upload | undefined;
  const analytics = new LogAnalytics(async (...call) => (upload ??= await connect(endpoint, ruleId))(...call));
  onLog({ write: (record) => analytics.addLog(record), end: () => analytics.close() });
  return started = analytics;
}
