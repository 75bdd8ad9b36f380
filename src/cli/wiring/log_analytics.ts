/** The process's one connection to Log Analytics. */
import { UsageError } from "../../errors.ts";
import { onLog } from "../../log.ts";
import { LogAnalytics, type Upload } from "../../monitoring/log_analytics.ts";
import type { TelemetrySettings } from "../flags/log_analytics.ts";

let started: LogAnalytics | undefined;

async function connect(endpoint: URL, ruleId: string): Promise<Upload> {
  const [{ uploader }, { azureCredential }] = await Promise.all([
    import("../../monitoring/ingestion.ts"),
    import("../../secrets/credential.ts"),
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
