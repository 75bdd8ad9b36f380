/** Opens a file of events: finds its header, checks its columns and settles how its dates are written. */
import { UserError } from "../../errors.ts";
import { isEmptyRow } from "../../events/cells.ts";
import { isJsonLine, parseCells, parseEvent, parseObject } from "../../events/general.ts";
import { COLUMNS, DELIMITERS, type GroupBy, type Layout, layoutOf, parseHeader } from "../../events/layout.ts";
import { linesOf, quoted } from "../../events/lines.ts";
import { Role } from "../../events/roles.ts";
import { type DateOrder, dateOrderOf } from "../../events/time.ts";
import type { Stream } from "../../events/types.ts";
import { type Content, openContent } from "../../io/content.ts";
import { type Chunk, chunksOf, rangesOf, readChunk } from "./chunks.ts";

export interface Table {
  path: string;
  layout: Layout;
  /** The number of the first chunk's first line, counted from one. */
  firstLine: number;
  /** The lines after the header, each chunk with how far into the file on disk it ends. */
  chunks: AsyncGenerator<{ chunk: Chunk; progressBytes: number }>;
}

export interface TableSettings {
  groupBy: GroupBy;
  dateOrder?: DateOrder;
}

/** How many lines, empty ones aside, are searched for a header and looked at for a first opinion. */
const HEAD_LINES = 100;
/** With fewer objects than this, a missing key may be theirs alone. */
const MIN_OBJECTS_TO_BLAME_FILE = 10;

interface Head {
  layout: Layout;
  skipBytes: number;
  skipLines: number;
}

function checkJson(path: string, stream: Stream, lines: string[]): void {
  if (stream === "fares") {
    throw new UserError(`${path} holds JSON, but fares are CSV. Are the rides and the fares swapped?`);
  }
  const objects = lines.filter(isJsonLine).map(parseObject).filter((object) => typeof object !== "string");
  const missing = ["medallion", "hackLicense", "vendorId", "pickupTime"]
    .filter((key) => objects.every((object) => !(key in object)));
  if (missing.length > 0 && objects.length >= MIN_OBJECTS_TO_BLAME_FILE) {
    throw new UserError(
      `${path}: none of its first ${objects.length} rides has ${missing.join(", ")}. Add or rename keys.`,
    );
  }
}

function readHead(path: string, bytes: Uint8Array, stream: Stream, groupBy: GroupBy): Head {
  const lines = linesOf(bytes).map((line, i) => ({ ...line, number: i + 1 })).filter(({ text }) => !isEmptyRow(text))
    .take(HEAD_LINES).toArray();
  const bare = (layout: Layout): Head => ({ layout, skipBytes: 0, skipLines: 0 });
  const fits = (text: string, layout: Layout): boolean =>
    typeof parseEvent(text, { ...layout, dateOrder: dateOrderIn(text, layout) === "dmy" ? "dmy" : "mdy" }, groupBy) !==
      "string";
  const other = stream === "rides" ? "fares" : "rides";
  if (/^\s*\[\s*(\{|$)|^\s*\{\s*$/.test(lines[0]?.text ?? "")) {
    throw new UserError(`${path} is one JSON document. Write one event a line instead, as jq -c '.[]' does.`);
  }
  for (const { text, next, number } of lines) {
    if (isJsonLine(text)) {
      checkJson(path, stream, lines.map(({ text }) => text));
      return bare(layoutOf(stream, groupBy));
    }
    const header = parseHeader(text, stream, groupBy);
    if (header?.fault) throw new UserError(`${path}, line ${number}: ${header.fault}.`);
    if (header) return { layout: header, skipBytes: next, skipLines: number };
    for (const delimiter of DELIMITERS) {
      if (fits(text, layoutOf(stream, groupBy, delimiter))) return bare(layoutOf(stream, groupBy, delimiter));
      if (!fits(text, layoutOf(other, groupBy, delimiter))) continue;
      throw new UserError(`${path} holds ${other}, not ${stream}. Are the rides and the fares swapped?`);
    }
  }
  if (lines.length === 0) return bare(layoutOf(stream, groupBy));
  throw new UserError(
    `${path} has no header of ${stream}: line ${lines[0].number} is ${quoted(lines[0].text)}. ` +
      `Start the file with a line that names its columns, such as ${COLUMNS[stream].join(",")}`,
  );
}

function pickupTimeIn(line: string, layout: Layout): string {
  const cells = parseCells(line, layout);
  return typeof cells === "string" ? "" : cells[layout.roles.indexOf(Role.PickupTime)];
}

function dateOrderIn(line: string, layout: Layout): ReturnType<typeof dateOrderOf> {
  return dateOrderOf(pickupTimeIn(line, layout));
}

/** Reads on until a chunk has dates that can go only one way. Most of them decide, so that one bad date does not. */
async function findDateOrder(content: Content, head: Uint8Array, layout: Layout): Promise<DateOrder | undefined> {
  const yearIsLast = ({ text }: { text: string }): boolean => /^\d\d?[-/.]\d/.test(pickupTimeIn(text, layout));
  if (!linesOf(head).take(HEAD_LINES).some(yearIsLast)) return undefined;
  let lineNumber = 0, doubt: string | undefined;
  for await (const chunk of content.rereadable ? chunksOf(content.chunks()) : [head]) {
    const votes = { mdy: 0, dmy: 0 };
    for (const { text } of linesOf(chunk)) {
      lineNumber++;
      const order = dateOrderIn(text, layout);
      if (order === "ambiguous") doubt ??= `line ${lineNumber}: ${quoted(pickupTimeIn(text, layout))}`;
      else if (order) votes[order]++;
    }
    if (votes.mdy !== votes.dmy) return votes.mdy > votes.dmy ? "mdy" : "dmy";
  }
  if (!doubt) return undefined;
  throw new UserError(
    `${content.path}, ${doubt} is ambiguous: day and month could be either way round, and no other date settles it. ` +
      "Set --date-order mdy if the month comes first, or --date-order dmy if the day does.",
  );
}

export async function openTable(path: string, stream: Stream, settings: TableSettings): Promise<Table> {
  const content = await openContent(path);
  const rest = content.plain ? rangesOf(path, content.sizeBytes) : chunksOf(content.chunks());
  try {
    const head = readChunk((await rest.next()).value ?? new Uint8Array());
    const { layout, skipBytes, skipLines } = readHead(path, head, stream, settings.groupBy);
    layout.dateOrder = settings.dateOrder ?? await findDateOrder(content, head, layout);
    const chunks = async function* (): Table["chunks"] {
      yield { chunk: head.subarray(skipBytes), progressBytes: 0 };
      for await (const chunk of rest) {
        yield {
          chunk,
          progressBytes: chunk instanceof Uint8Array ? content.progressBytes() : chunk.start + chunk.length,
        };
      }
    };
    return { path, layout, firstLine: skipLines + 1, chunks: chunks() };
  } catch (error) {
    await rest.return(undefined);
    throw error;
  }
}
