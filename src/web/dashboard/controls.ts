/** The heading, the time range and the measures. */
import { defaultMinRides, MIN_RIDES_STEPS } from "../../rows/ranking.ts";
import type { Range } from "../../store/ranges.ts";
import { plural } from "../../words.ts";
import type { StatusView, TotalsView } from "../views.ts";
import { cellsOf, type Choices, edgeOf, MAIN_SPAN, shifted, spanOf, spansFor } from "./choices.ts";
import { byId, el, fill, say } from "./dom.ts";
import { count, duration, hours, period, zone } from "./format.ts";
import { MEASURE_NAMES, MEASURES } from "./measures.ts";
import { fromWallMs, toWallMs } from "./zone.ts";

const SPAN_NAMES = new Map([[Infinity, "All time"], [MAIN_SPAN, "All but stray dates"]]);

export class Controls {
  readonly #span = byId<HTMLSelectElement>("span");
  readonly #end = byId<HTMLInputElement>("end");
  readonly #minRides = byId<HTMLSelectElement>("min-rides");
  readonly #earlier = byId<HTMLButtonElement>("earlier");
  readonly #later = byId<HTMLButtonElement>("later");
  readonly #follow = byId<HTMLButtonElement>("follow");
  readonly #choose: (change: Partial<Choices>) => void;
  readonly #tiles = MEASURE_NAMES.map((measure) => {
    const radio = Object.assign(el("input", ""), { type: "radio", name: "measure", value: measure });
    const figure = el("b", "figure");
    radio.onchange = (): void => this.#choose({ measure });
    byId("measures").append(el("label", "card", radio, MEASURES[measure].label, figure));
    return { measure, radio, figure };
  });

  constructor(choose: (change: Partial<Choices>) => void) {
    this.#choose = choose;
    this.#minRides.append(...MIN_RIDES_STEPS.map((rides) => new Option(count(rides), String(rides))));
    this.#minRides.onchange = (): void => choose({ minRides: Number(this.#minRides.value) });
    this.#span.onchange = (): void => choose({ spanMs: Number(this.#span.value) || undefined });
    this.#end.max = "9998-12-31T23:59";
    this.#end.onchange = (): void => {
      if (this.#end.value) choose({ endMs: fromWallMs(this.#end.valueAsNumber) });
    };
  }

  show(choices: Choices, status: StatusView, totals?: TotalsView): void {
    const all = totals?.all;
    say("title", `${MEASURES[choices.measure].label} by ${status.identity.groupBy} area`);
    say("range", totals ? `${period(totals)} · ${zone()}` : "No trips yet");
    say("hours", choices.cells && `Only ${hours(cellsOf(choices))}`);
    const strays = spanOf(choices, status) === MAIN_SPAN && status.main!.outsideRides;
    say("strays", strays !== false && `Without ${plural(strays, "trip")} dated outside this time`);
    say("open", all && all.openRides > 0 && `Includes ${plural(all.openRides, "ride")} in windows still open`);
    for (const { measure, radio, figure } of this.#tiles) {
      radio.checked = measure === choices.measure;
      fill(figure, MEASURES[measure].format(all?.[measure] ?? null));
    }
    select(this.#minRides, choices.minRides ?? defaultMinRides(totals?.areas ?? []));
    byId("time").hidden = !totals || !status.extent;
    if (totals && status.extent) this.#showTime(choices, status, totals);
  }

  #showTime(choices: Choices, status: StatusView, range: Range): void {
    const spanMs = spanOf(choices, status), extent = status.extent!, whole = SPAN_NAMES.has(spanMs);
    const following = choices.endMs === undefined;
    fill(this.#span, ...spansFor(status).map((ms) => new Option(SPAN_NAMES.get(ms) ?? duration(ms), `${ms}`)));
    select(this.#span, spanMs);
    if (document.activeElement !== this.#end) this.#end.valueAsNumber = toWallMs(range.toMs);
    this.#end.ariaLabel = `End of the range, in ${zone()}`;
    for (const control of [this.#earlier, this.#end, this.#later, this.#follow]) control.hidden = whole;
    this.#earlier.disabled = range.fromMs <= extent.fromMs;
    this.#later.disabled = following;
    const endAt = (endMs: number): void => this.#choose({ endMs: endMs < edgeOf(status) ? endMs : undefined });
    this.#earlier.onclick = (): void => endAt(shifted(range.toMs, -spanMs));
    this.#later.onclick = (): void => endAt(shifted(range.toMs, spanMs));
    this.#follow.onclick = (): void => this.#choose({ endMs: following ? range.toMs : undefined });
    this.#follow.ariaPressed = String(following);
    fill(this.#follow, status.live ? "Live" : "Latest");
  }
}

/** Setting even the same value would disturb an open menu. */
function select(menu: HTMLSelectElement, value: number): void {
  if (menu.value !== String(value)) menu.value = String(value);
}
