/** Brings a message's body into the form of a file: UTF-8, one event a line. */
import { splitCells } from "./cells.ts";
import { COLUMNS } from "./columns.ts";
import { DELIMITERS } from "./layout.ts";
import { MAX_EVENT_BYTES } from "./limits.ts";
import { CR, decodeText, isLineEnd, LF, lineEnd } from "./lines.ts";
import { parseTimestamp } from "./time.ts";
import type { Stream } from "./types.ts";

const [SPACE, QUOTE, COMMA, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = new TextEncoder()
  .encode(' ",\\[]{}');

export function asUtf8(body: Uint8Array): Uint8Array {
  const mark = body[0] << 8 | body[1];
  if (mark === 0xefbb && body[2] === 0xbf) return body.subarray(3);
  if (mark !== 0xfffe && mark !== 0xfeff) return body;
  return new TextEncoder().encode(new TextDecoder(mark === 0xfffe ? "utf-16le" : "utf-16be").decode(body));
}

/** Confluent's Schema Registry puts a zero and the schema's id in four bytes before a message. */
const FRAME_BYTES = 5;

export const BINARY_FAULT = "it has the frame of a schema registry, and holds Avro or Protobuf. Send JSON instead";

/** The text of a broker's message or a request. Undefined if it is binary, behind a schema registry's frame. */
export function textOfMessage(body: Uint8Array): Uint8Array | undefined {
  if (body[0] !== 0 || body.length <= FRAME_BYTES) return asUtf8(body);
  const json = trimmed(body.subarray(FRAME_BYTES));
  // Protobuf's list of message indexes, which follows the frame, is mostly a single zero.
  const isJson = body[FRAME_BYTES] !== 0 && (json[0] === OPEN_OBJECT || json[0] === OPEN_ARRAY) &&
    [CLOSE_OBJECT, CLOSE_ARRAY].includes(json.at(-1)!);
  // An id below 2^24 starts with a zero too. Without that, it is only text with a stray byte.
  return isJson ? json : body[1] === 0 && body.subarray(2, FRAME_BYTES).some(Boolean) ? undefined : body;
}

/** Where the array or object that `json` starts with ends, or 0 if it does not. `onComma` sees its own commas. */
function valueEnd(json: Uint8Array, onComma?: (at: number) => void): number {
  let depth = 0;
  for (let at = 0; at < json.length; at++) {
    const byte = json[at];
    if (byte === QUOTE) {
      for (at++; json[at] !== QUOTE; at += json[at] === BACKSLASH ? 2 : 1) {
        if (at >= json.length || isLineEnd(json[at])) return 0;
      }
    } else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
      if (--depth === 0) return at + 1;
    } else if (byte === COMMA && depth === 1) onComma?.(at);
  }
  return 0;
}

function isOneValue(json: Uint8Array): boolean {
  return valueEnd(json) === json.length;
}

function trimmed(body: Uint8Array): Uint8Array {
  let start = 0, end = body.length;
  while (body[start] <= SPACE) start++;
  while (end > start && body[end - 1] <= SPACE) end--;
  return body.subarray(start, end);
}

/** Why many events of a request would pass for a single malformed one, if they would. */
export function framingFault(stream: Stream, body: Uint8Array): string | undefined {
  const bytes = trimmed(asUtf8(body)), isJson = bytes[0] === OPEN_OBJECT || bytes[0] === OPEN_ARRAY;
  if (bytes[0] === OPEN_ARRAY && valueEnd(bytes) === 0) {
    return "The body's JSON array is cut off. Send it again in full.";
  }
  if (bytes.includes(LF) || bytes.includes(CR)) return undefined;
  const lacking = "The body's rows lack line ends. With curl, use --data-binary, since -d drops them.";
  if (isJson) {
    const end = valueEnd(bytes), rest = trimmed(bytes.subarray(end));
    return end > 0 && rest.subarray(0, 3).includes(bytes[0]) ? lacking : undefined;
  }
  // A row with no header has few cells, and a header has no time in it.
  const text = decodeText(bytes.subarray(0, MAX_EVENT_BYTES));
  const cells = DELIMITERS.map((delimiter) => splitCells(text, delimiter) ?? text.split(delimiter))
    .reduce((a, b) => b.length > a.length ? b : a);
  const hasTime = cells.some((cell) => parseTimestamp(cell, "mdy") ?? parseTimestamp(cell, "dmy")) ||
    /\d[T ]\d\d?:\d\d/.test(text);
  const isHeaded = cells.length > 3 && cells.slice(0, 4).every((cell) => /^\D*$/.test(cell)) &&
    /pickup|fare|tip|dist/i.test(text);
  return hasTime && (isHeaded || cells.findLastIndex(Boolean) + 1 > 2 * COLUMNS[stream].length - 2)
    ? lacking
    : undefined;
}

function isIndentedObject(json: Uint8Array): boolean {
  if (json.length > 2 * MAX_EVENT_BYTES || json.indexOf(LF) < 0 || !isOneValue(json)) return false;
  try {
    // Two broken lines can balance each other's braces, and must not take the good ones between them along.
    return lineEnd(json, 0) === 1 || Boolean(JSON.parse(decodeText(json)));
  } catch {
    return false;
  }
}

/** Rewrites in place an array of objects, or one object over several lines, as JSON lines. */
export function flattenJson(body: Uint8Array): void {
  const json = trimmed(body);
  if (json[0] !== OPEN_ARRAY && json[0] !== OPEN_OBJECT) return;
  const isArray = json[0] === OPEN_ARRAY;
  if (!(isArray ? isOneValue(json) : isIndentedObject(json))) return;
  for (let at = 0; at < json.length; at++) if (isLineEnd(json[at])) json[at] = SPACE;
  if (!isArray) return;
  valueEnd(json, (at) => json[at] = LF);
  json[0] = json[json.length - 1] = LF;
}
