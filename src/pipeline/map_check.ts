import type { Batch } from "../events/batch.ts";

/** Notices when the map and the rides do not fit each other. */
export class MapCheck {
  rideCount = 0;
  #unknownCount = 0;
  #swappedCount = 0;

  add(batch: Batch): void {
    if (batch.stream !== "rides") return;
    this.rideCount += batch.count;
    this.#unknownCount += batch.unknownCount;
    this.#swappedCount += batch.swappedCount;
  }

  warning(): string | undefined {
    if (this.#unknownCount * 2 <= this.rideCount) return undefined;
    const percent = Math.round(100 * this.#unknownCount / this.rideCount);
    return `${percent}% of the rides lie in no neighborhood of the map, and count as Unknown. ` +
      (this.#swappedCount * 2 > this.#unknownCount
        ? "Swapping longitude and latitude would mend that: they are the wrong way round in the rides or in the map."
        : "Check that the rides have coordinates, and that the map (-n) covers them.");
  }
}
