/** What `process` and `serve` share: the flags of a file run, and which files they name. */
import { UsageError } from "../../errors.ts";
import { quoted } from "../../events/lines.ts";
import { namesStdin } from "../../io/stdin.ts";
import { text, wholeNumber } from "../../values.ts";
import type { Flags, Settings } from "../command.ts";
import { endpointFlags, isPath } from "./brokers.ts";
import { jobFlags } from "./job.ts";

export const fileFlags = {
  data: {
    value: "PATH",
    parse: text,
    help: "The same as FILE: whole trips, or a folder of them or of trip_data_N and trip_fare_N",
  },
  ...endpointFlags,
  summary: { value: "FILE", parse: text, help: "The counts as JSON" },
  rejects: { value: "FILE", parse: text, help: "The rejects as JSON lines" },
  ...jobFlags,
  workers: { value: "N", parse: wholeNumber(1, 256), help: "Threads of a file run. Up to one a core, unless set" },
} satisfies Flags;

export type FileSettings = Settings<typeof fileFlags>;

/** The files and folders to read: none if they are those of --rides and --fares, and undefined if no file is named. */
export function placesOf({ data, rides, fares }: FileSettings, operands: string[]): string[] | undefined {
  const places = [...operands, ...data === undefined ? [] : [data]];
  if (places.length === 0 && !isPath(rides) && !isPath(fares)) return undefined;
  if (places.length > 0 && (rides ?? fares) !== undefined) {
    const given = data === undefined ? `trip files, such as ${quoted(places[0])}` : "--data";
    throw new UsageError(`Give either ${given}, or --rides and --fares, but not both.`);
  }
  if (places.some((place) => !isPath(place))) {
    throw new UsageError("Trip files must be local. Download them first; for a broker, give --rides and --fares.");
  }
  if (places.length === 0 && !(isPath(rides) && isPath(fares))) {
    const [file, other] = isPath(rides) ? ["rides", "fares"] : ["fares", "rides"];
    throw new UsageError(
      `--${file} is a file, so --${other} must name a file too. A file of whole trips needs no flag: curbside process FILE.`,
    );
  }
  if ([...places, rides, fares].filter(namesStdin).length > 1) {
    throw new UsageError(
      "Standard input can be read only once. Give the other as a file, or as a pipe made with mkfifo.",
    );
  }
  return places;
}
