/** Finds the pairs of `trip_data_N` and `trip_fare_N` under a folder. */
import { join } from "node:path";
import { UserError } from "../../errors.ts";
import { perStream, type Stream } from "../../events/types.ts";
import { unreadable } from "../../io/bytes.ts";
import { statOrNothing } from "../../io/output.ts";
import { isVisible } from "../../io/zip.ts";

interface TripFile {
  path: string;
  stream: Stream;
  number: number;
  /** The folders from the top down, less one that is named after the file, as unzipping makes. */
  folders: string[];
  /** Among copies, the lowest is the quickest to read. */
  cost: number;
}

const NAME = /^trip_(data|fare)_(\d+)(?=\.)(\.csv|\.jsonl)?(\.gz|\.zip)?$/i;
const FOLDER_OF_ONE_FILE = /^trip_(data|fare)_(\d+)(\.csv|\.jsonl)?$/i;

/** `seen` holds real paths, so that links cause neither a loop nor a second reading. */
function* walk(folder: string, folders: string[], seen: Set<string>): Generator<TripFile> {
  let entries: Deno.DirEntry[];
  try {
    entries = [...Deno.readDirSync(folder)].filter(({ name }) => isVisible(name) && name !== "lost+found");
  } catch (error) {
    throw unreadable(folder, error);
  }
  entries.sort((a, b) => Number(a.isSymlink) - Number(b.isSymlink) || (a.name < b.name ? -1 : 1));
  for (const { name, isFile } of entries) {
    const [, kind, digits, format, packing] = NAME.exec(name) ?? [];
    if (isFile && !kind) continue;
    const path = join(folder, name), info = statOrNothing(path);
    // A broken link with the name of a trip file stays in, so that opening it fails aloud.
    const real = info ? Deno.realPathSync(path) : path;
    if (seen.has(real) || !(kind || info?.isDirectory)) continue;
    seen.add(real);
    if (info?.isDirectory) yield* walk(path, [...folders, name], seen);
    else {
      const number = Number(digits);
      yield {
        path,
        stream: kind.toLowerCase() === "data" ? "rides" : "fares",
        number,
        folders: folders.filter((name) => Number(FOLDER_OF_ONE_FILE.exec(name)?.[2]) !== number),
        cost: (packing ? 2 : 0) + (format?.toLowerCase() === ".jsonl" ? 1 : 0),
      };
    }
  }
}

/** How unlike two files' folders are: 0 for the same, and less for `rides/2013` and `fares/2013` than across years. */
function distance({ folders: a }: TripFile, { folders: b }: TripFile): number {
  const words = (folders: string[]): Set<string> => new Set(folders.join("/").match(/\d+|[^\d/]+/g));
  return a.join("/") === b.join("/") ? 0 : 1 + words(a).symmetricDifference(words(b)).size;
}

function pairUp(files: TripFile[]): Record<Stream, TripFile>[] {
  const copies = Map.groupBy(files, ({ stream, folders }) => [stream, ...folders].join("/"));
  const single = new Set(copies.values().map((same) => same.reduce((a, b) => b.cost < a.cost ? b : a)));
  const { rides, fares } = perStream((stream) => [...single].filter((file) => file.stream === stream));
  const pairs = rides.flatMap((ride) => fares.map((fare) => ({ rides: ride, fares: fare, far: distance(ride, fare) })))
    .sort((a, b) => a.far - b.far)
    .filter(({ rides, fares }) =>
      single.has(rides) && single.has(fares) && single.delete(rides) && single.delete(fares)
    );
  for (const { path, stream, number } of single) {
    const twin = `trip_${stream === "rides" ? "fare" : "data"}_${number}`;
    throw new UserError(`${path} lacks its twin, ${twin}. Add that file, or move this one out of the folder.`);
  }
  return pairs;
}

/** `rides[i]` and `fares[i]` are twins. They come folder by folder where N repeats, and in numeric order of N. */
export function findTripFiles(folder: string): Record<Stream, string[]> {
  if (statOrNothing(folder)?.isFile) {
    throw new UserError(`${folder} is a file, and --data takes a folder. Unpack it, or give the folder that it is in.`);
  }
  const top = statOrNothing(folder) ? [Deno.realPathSync(folder)] : [];
  const byNumber = Map.groupBy(walk(folder, [], new Set(top)), ({ number }) => number);
  if (byNumber.size === 0) {
    throw new UserError(
      `Found no trip files in ${folder} or its subfolders. ` +
        "Name them as in trip_data_1.csv and trip_fare_1.csv; .jsonl, .gz and .zip work too.",
    );
  }
  const pairs = [...byNumber].sort(([a], [b]) => a - b).flatMap(([, files]) => pairUp(files));
  // Years that each count their months from 1 must not be interleaved, or no window could be released.
  if (pairs.length > byNumber.size) {
    const { compare } = new Intl.Collator("en", { numeric: true });
    pairs.sort((a, b) => compare(a.rides.folders.join("/"), b.rides.folders.join("/")));
  }
  return perStream((stream) => pairs.map((pair) => pair[stream].path));
}
