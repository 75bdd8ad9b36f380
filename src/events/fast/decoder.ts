/**
 * The fast decoder, in AssemblyScript: `deno task build` compiles it to data/decoder.wasm. It writes the events of
 * well-formed, usual lines into columns, and stops at the first line that it is not sure of. It never rejects one.
 */
import { ID_END, Role } from "../roles.ts";
import { byteAt, COLON, CR, DOT, LF, magnitude, MINUS, numberEnd, QUOTE, SPACE, textEnd, timeEnd } from "./scan.ts";

const COMMA: u32 = 44;
const BACKSLASH: u32 = 92;
const OPEN_BRACE: u32 = 123;
const CLOSE_BRACE: u32 = 125;
const MAX_EVENT_BYTES: usize = 1 << 20;

/** The role of each CSV column, written by the host. */
export const ROLES: usize = memory.data(1024);
/** JSON keys with a role, 32 bytes each: the name, its closing quote, and in the last byte the role. */
const KEYS: usize = memory.data(256 * 32);
/** Start and end of each of the current line's three ids. */
const IDS: usize = memory.data(3 * 8);
export const FREE: usize = __heap_base;

/** Events and lines so far, and where the next ids go. The host moves them on for the lines that it decodes. */
export let count: u32 = 0, lineCount: u32 = 0, idsAt: usize = 0;

let input: usize, idWords: usize, timeMs: usize, amount: usize, tipCents: usize, tag: usize, idHash: usize;
let idEnd: usize, place: usize, offset: usize, longitude: usize, latitude: usize, local: usize;

/** Starts a batch, with columns laid out as by `columnsIn`, and after them three that stay with the decoder. */
export function begin(inputAt: usize, columnsAt: usize, capacity: usize, idWordCount: usize): void {
  count = lineCount = 0;
  input = inputAt;
  idsAt = idWords = columnsAt;
  timeMs = idWords + idWordCount * 8;
  amount = timeMs + capacity * 8;
  tipCents = amount + capacity * 8;
  tag = tipCents + capacity * 8;
  idHash = tag + capacity * 4;
  idEnd = idHash + capacity * 4;
  place = idEnd + capacity * 4;
  offset = place + capacity * 4;
  longitude = offset + capacity * 4;
  latitude = longitude + capacity * 8;
  local = latitude + capacity * 8;
}

function keyEntry(name: usize, end: usize): usize {
  return KEYS + ((byteAt(name) + byteAt(end - 1) * 3 + u32(end - name) * 29) & 255) * 32;
}

/** Gives a role to the JSON key at `name`, which is followed by a quote. */
export function defineKey(name: usize, length: usize, role: Role): void {
  const entry = keyEntry(name, name + length);
  assert(byteAt(entry + 31) === 0);
  memory.copy(entry, name, length + 1);
  store<u8>(entry + 31, role);
}

function roleOfKey(name: usize, end: usize): Role {
  const entry = keyEntry(name, end);
  const same = i8x16.bitmask(i8x16.eq(v128.load(name), v128.load(entry))) |
    (i8x16.bitmask(i8x16.eq(v128.load(name, 16), v128.load(entry, 16))) << 16);
  return ctz(~same) > i32(end - name) ? byteAt(entry + 31) : Role.Ignored;
}

function noteId(role: Role, start: usize, end: usize): void {
  store<usize>(IDS + (role - Role.Medallion) * 8, start);
  store<usize>(IDS + (role - Role.Medallion) * 8, end, 4);
}

function readNumber(at: usize, role: Role, otherMark: u32, json: bool): usize {
  const negative = byteAt(at) === MINUS;
  const digits = at + usize(negative);
  const end = numberEnd(digits, otherMark, json);
  if (!end || role <= Role.OtherNumber) return end;
  const size = magnitude(digits, end);
  if (size < 0) return 0;
  if (role >= Role.Longitude) {
    store<f64>((role === Role.Longitude ? longitude : latitude) + count * 8, f64(negative ? -size : size) / 1e12);
  } else {
    const units = role === Role.Distance
      ? i64(u64(size + 500_000_000) / 1_000_000_000)
      : i64(u64(size + 5_000_000_000) / 10_000_000_000);
    store<f64>((role === Role.Tip ? tipCents : amount) + count * 8, f64(negative ? -units : units));
  }
  return end;
}

/** Reads a value that is text up to `stop` or a quote. Ids with spaces are left, as they may need trimming. */
function readText(at: usize, role: Role, stop: u32): usize {
  if (role === Role.PickupTime) return timeEnd(at, timeMs + count * 8, local + count);
  const end = textEnd(at, stop, role === Role.Ignored ? SPACE : SPACE + 1);
  if (role === Role.Payment) {
    store<i32>(tag + count * 4, i32(end - at === 3) & i32((load<u32>(at) & 0xdfdfdf) === 0x445243));
  } else if (role !== Role.Ignored) noteId(role, at, end);
  return end;
}

/** Returns the end of the line, or 0. */
function readRow(start: usize, delimiter: u32, columnCount: usize): usize {
  const otherMark: u32 = delimiter === 59 ? COMMA : DOT;
  let at = start;
  for (let column: usize = 0; column < columnCount; column++) {
    if (column && byteAt(at++) !== delimiter) return 0;
    const role: Role = byteAt(ROLES + column);
    const quoted = byteAt(at) === QUOTE;
    if (quoted) at++;
    if (role < Role.OtherNumber) at = readText(at, role, quoted ? QUOTE : delimiter);
    else if (byteAt(at) !== (quoted ? QUOTE : delimiter) && byteAt(at) >= SPACE) {
      at = readNumber(at, role, otherMark, false);
    }
    if (!at || (quoted && byteAt(at++) !== QUOTE)) return 0;
  }
  return at;
}

function skipSpaces(start: usize): usize {
  let at = start;
  while (byteAt(at) === SPACE) at++;
  return at;
}

/** Returns the end of the object, or 0. Nested values and escapes are left to the general decoder. */
function readObject(start: usize): usize {
  let at = start;
  let seen: u32 = 0;
  do {
    const name = skipSpaces(at + 1) + 1;
    if (byteAt(name - 1) !== QUOTE) return 0;
    at = textEnd(name, BACKSLASH, SPACE);
    if (byteAt(at) !== QUOTE || byteAt(at + 1) !== COLON) return 0;
    const role = roleOfKey(name, at);
    // Of two equal keys the last counts, even if it is null.
    if (role !== Role.Ignored && role !== Role.OtherNumber && (seen & (1 << role)) !== 0) return 0;
    seen |= 1 << role;

    const value = skipSpaces(at + 2);
    if (byteAt(value) === QUOTE) {
      at = role < Role.OtherNumber ? readText(value + 1, role, BACKSLASH) : readNumber(value + 1, role, DOT, false);
      if (!at || byteAt(at++) !== QUOTE) return 0;
    } else if (load<u32>(value) === 0x6c6c756e) {
      if (role === Role.PickupTime) return 0;
      at = value + 4; // null
    } else {
      at = readNumber(value, role, DOT, true);
      if (!at || role === Role.PickupTime) return 0;
      if (role >= Role.Medallion && role <= Role.Vendor) noteId(role, value, at);
    }
    at = skipSpaces(at);
  } while (byteAt(at) === COMMA);
  return byteAt(at) === CLOSE_BRACE && (seen & (1 << Role.PickupTime)) !== 0 ? at + 1 : 0;
}

/** Appends the line's ids to the batch's, unless one is missing. */
function copyIds(): bool {
  let to = idsAt;
  for (let id = IDS; id < IDS + 3 * 8; id += 8) {
    const from = load<usize>(id);
    const length = load<usize>(id, 4) - from;
    if (!length) return false;
    for (let done: usize = 0; done < length; done += 32) {
      v128.store(to + done, v128.load(from + done));
      v128.store(to + done, v128.load(from + done, 16), 16);
    }
    store<u64>(to + length, ID_END);
    to += length + 1;
  }
  idsAt = (to + 7) & ~7;
  return true;
}

/** Returns the start of the next line, or 0. */
function readLine(start: usize, delimiter: u32, columnCount: usize, json: bool): usize {
  store<f64>(amount + count * 8, 0);
  store<f64>(tipCents + count * 8, 0);
  store<f64>(longitude + count * 8, NaN);
  store<f64>(latitude + count * 8, NaN);
  store<i32>(tag + count * 4, 0);
  v128.store(IDS, i64x2.splat(0));
  store<u64>(IDS, 0, 16);

  let end: usize = 0;
  if (byteAt(start) === OPEN_BRACE) end = json ? readObject(start) : 0;
  // After a blank there may be a brace or a quote, which change what the line means.
  else if (columnCount && byteAt(start) > SPACE) end = readRow(start, delimiter, columnCount);
  if (!end || (byteAt(end) !== LF && byteAt(end) !== CR) || end - start > MAX_EVENT_BYTES || !copyIds()) return 0;

  store<u32>(idEnd + count * 4, u32(idsAt - idWords) / 8);
  store<u32>(place + count * 4, lineCount++);
  store<u32>(offset + count * 4, u32(start - input));
  count++;
  return end + (load<u16>(end) === CR + LF * 256 ? 2 : 1);
}

/** Decodes lines from offset `start` of the input, and returns the offset of the first that it left. */
export function decode(start: usize, end: usize, delimiter: u32, columnCount: usize, json: bool): usize {
  let at = input + start;
  while (at < input + end) {
    const next = readLine(at, delimiter, columnCount, json);
    if (!next) break;
    at = next;
  }
  return at - input;
}

/** Fills `idHash`, for the host's events too. Stores keep these hashes, so the function must not change. */
export function hashIds(): void {
  let at = idWords;
  for (let event: u32 = 0; event < count; event++) {
    let hash: u64 = 0;
    for (const end = idWords + load<u32>(idEnd + event * 4) * 8; at < end; at += 8) {
      hash = (rotl<u64>(hash, 29) ^ load<u64>(at)) * 0x9e3779b97f4a7c15;
    }
    store<u32>(idHash + event * 4, u32(((hash ^ (hash >> 32)) * 0x9e3779b97f4a7c15) >> 32));
  }
}
