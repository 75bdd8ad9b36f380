import assert from "node:assert/strict";
import { configureLog, endLog, log, type LogRecord, onLog } from "../../src/log.ts";

Deno.test("what a flood's quiet minute left out is counted when the minute ends", async () => {
  const records: LogRecord[] = [], timers: (() => void)[] = [], realSetTimeout = globalThis.setTimeout;
  onLog({ write: (record) => records.push(record), end: () => Promise.resolve() });
  configureLog("error", "json");
  Object.assign(globalThis, { setTimeout: (callback: () => void) => timers.push(callback) });
  try {
    for (let total = 1; total <= 100; total++) log.limited("test", "error", "A test's flood.", { total });
    while (timers.length > 0) timers.shift()!();
    log.limited("test", "error", "A test's flood.", { total: 101 });
  } finally {
    Object.assign(globalThis, { setTimeout: realSetTimeout });
    await endLog();
  }
  assert.deepEqual(records.map(({ fields }) => fields), [{ total: 1 }, { total: 100, suppressed: 99 }, { total: 101 }]);
});
