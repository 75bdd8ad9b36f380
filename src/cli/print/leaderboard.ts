import { setTimeout as sleep } from "node:timers/promises";
import { formatTime } from "../../events/types.ts";
import { print } from "../../io/output.ts";
import type { LiveProcessor } from "../../live/status.ts";
import { onLog } from "../../log.ts";
import { areaFiguresOf, defaultMinRides, rankAreas, UNKNOWN } from "../../rows/ranking.ts";
import { Ranges } from "../../store/ranges.ts";
import type { StoreReader } from "../../store/reader.ts";
import { plural } from "../../words.ts";
import { RANKING_HEADER, rankingCells } from "./ranking.ts";
import { aligned } from "./report.ts";

const TOP_COUNT = 20;
const REDRAW_MS = 1000, REPRINT_MS = 5000;

/** The neighborhoods with the best tips so far: redrawn in place on a terminal, and printed anew elsewhere. */
export class Leaderboard {
  readonly #store: StoreReader;
  readonly #processor: LiveProcessor;
  readonly #title: string;
  #drawnLines = 0;

  constructor(store: StoreReader, processor: LiveProcessor, title: string) {
    this.#store = store;
    this.#processor = processor;
    this.#title = title;
    // A log line under the table must not be drawn over.
    onLog({ write: () => void (this.#drawnLines = 0), end: () => Promise.resolve() });
  }

  #lines(maxCount: number): string[] {
    const ranges = new Ranges(this.#store), { summary, watermarkMs } = this.#processor.status();
    const areas = ranges.totals(ranges.aligned({})).map(areaFiguresOf).filter(({ neighborhood }) =>
      neighborhood !== UNKNOWN
    );
    const minRides = defaultMinRides(areas), { ranked, others } = rankAreas(areas, "tip_per_mile", minRides);
    const cells = [...ranked, ...others].slice(0, maxCount).map((area) => rankingCells(area, minRides));
    const written = watermarkMs === null
      ? ""
      : `, written up to ${formatTime(watermarkMs).slice(0, 16).replace("T", " ")} UTC`;
    const status = `${plural(summary.rides.joined, "trip")} in ${plural(areas.length, "neighborhood")}${written}`;
    return ["", this.#title, status, ...aligned([RANKING_HEADER, ...cells]).trimEnd().split("\n")];
  }

  #draw(): void {
    if (!Deno.stdout.isTerminal()) return print(this.#lines(TOP_COUNT).join("\n") + "\n");
    const { columns, rows } = Deno.consoleSize();
    const lines = this.#lines(rows > 5 ? Math.min(TOP_COUNT, rows - 4) : TOP_COUNT).slice(1);
    const back = this.#drawnLines > 0 ? `\x1b[${this.#drawnLines}F\x1b[J` : "";
    print(back + lines.map((line) => line.slice(0, columns || undefined) + "\n").join(""));
    this.#drawnLines = lines.length;
  }

  async show(signal: AbortSignal): Promise<void> {
    for (let waitMs = REDRAW_MS; !signal.aborted; waitMs = Deno.stdout.isTerminal() ? REDRAW_MS : REPRINT_MS) {
      await sleep(waitMs, undefined, { signal }).catch(() => {});
      this.#draw();
    }
  }
}
