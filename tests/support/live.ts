/** The real processor and store on a clock that moves only when a test moves it. */
import { Decoder } from "../../src/events/decoder.ts";
import type { Stream } from "../../src/events/types.ts";
import { buildAreas, ringOf } from "../../src/geo/areas.ts";
import { outlineOf } from "../../src/geo/outline.ts";
import { Processor, type ProcessorOptions } from "../../src/live/processor.ts";
import { configureLog } from "../../src/log.ts";
import { Store, type StoreSettings } from "../../src/store/store.ts";
import { DAY_MS, HOUR_MS, lineOf, locator, MINUTE_MS, NAMES, type Trip } from "./model.ts";

configureLog("error", undefined);
const outline = outlineOf(
  await buildAreas("A map", [{ name: "Soho", polygons: [[ringOf([[1, 0], [2, 0], [2, 50]])]] }]),
);
const decoder = new Decoder({ groupBy: "pickup", timeZone: "UTC", maxMalformed: 100 }, locator);

export const LIVE_SETTINGS: ProcessorOptions["settings"] = {
  names: NAMES,
  windowMs: HOUR_MS,
  maxDistanceMiles: 200,
  watermarkDelayMs: { rides: 3 * MINUTE_MS, fares: 3 * MINUTE_MS },
  allowedLatenessMs: DAY_MS,
  idleTimeoutMs: 5000,
  maxStateBytes: 256 << 20,
  maxRejects: 100,
};

export function storeSettings(folder: string, windowMs = HOUR_MS): StoreSettings {
  const identity = { kind: "live", windowMs, groupBy: "pickup", timeZone: "UTC", mapFingerprint: "test" } as const;
  return { folder, identity, map: () => outline, maxRejects: 100 };
}

export function openLive(folder: string, options: {
  settings?: Partial<typeof LIVE_SETTINGS>;
  store?: Partial<StoreSettings>;
  readers?: ProcessorOptions["readers"];
  clock?: { nowMs: number };
} = {}) {
  const settings = { ...LIVE_SETTINGS, ...options.settings },
    { readers = {}, clock = { nowMs: Date.UTC(2026, 0) } } = options;
  using cleanUp = new DisposableStack();
  const store = cleanUp.use(Store.open({ ...storeSettings(folder, settings.windowMs), ...options.store }));
  const processor = new Processor({
    settings: { ...settings, retentionMs: store.settings.retentionMs },
    decoder,
    store,
    readers,
    nowMs: () => clock.nowMs,
    wake() {},
  });
  const opened = cleanUp.move();
  const post = (stream: Stream, events: (Trip | string)[]) => {
    const lines = events.map((event) => typeof event === "string" ? event : lineOf[stream](event));
    const answer = processor.post(stream, new TextEncoder().encode(lines.join("\n")));
    processor.step();
    return answer;
  };
  return {
    store,
    processor,
    clock,
    post,
    postBoth: async (trips: Trip[]) => (await post("rides", trips), await post("fares", trips)),
    rows: () => [...store.rows()].map((row) => ({ ...row })),
    wait(durationMs: number) {
      clock.nowMs += durationMs;
      processor.step();
    },
    [Symbol.dispose]: () => opened.dispose(),
  };
}
