/**
 * Finds the fields of a line. Doing that first lets the processor read them side by side, where otherwise each would
 * wait for the end of the one before.
 */
import { byteAt, COLON, COMMA, digitsEnd, DOT, equals, MINUS, nonDigits, QUOTE, SPACE, unusual, ZERO } from "./scan.ts";

const BACKSLASH: u32 = 92;
const CLOSE_BRACE: u32 = 125;
const NULL_WORD: u32 = 0x6c6c756e;

/** Field n lies between the addresses at n and n + 1, with any quotes. There is room for a block too many. */
const BOUNDS: usize = memory.data((1024 + 80) * 4, 16);
/** JSON keys, 32 bytes each: the name, its closing quote, and in the last byte its field. */
const KEYS: usize = memory.data(256 * 32, 16);

export function fieldStart(field: usize): usize {
  return load<usize>(field * 4, BOUNDS) + 1;
}

export function fieldEnd(field: usize): usize {
  return load<usize>(field * 4, BOUNDS + 4);
}

function bitsOf(a: v128, b: v128, c: v128, d: v128): u64 {
  const low: u32 = i8x16.bitmask(a) | (i8x16.bitmask(b) << 16);
  const high: u32 = i8x16.bitmask(c) | (i8x16.bitmask(d) << 16);
  return u64(low) | (u64(high) << 32);
}

/** Writes where the four lowest bits are, whether or not there are four, and returns the rest. */
function noteFour(to: usize, block: usize, found: u64): u64 {
  let bits = found;
  store<usize>(to, block + usize(ctz(bits)), BOUNDS + 4);
  store<usize>(to, block + usize(ctz(bits &= bits - 1)), BOUNDS + 8);
  store<usize>(to, block + usize(ctz(bits &= bits - 1)), BOUNDS + 12);
  store<usize>(to, block + usize(ctz(bits &= bits - 1)), BOUNDS + 16);
  return bits & (bits - 1);
}

/** Whether all the line's quotes stand in pairs round whole fields. */
function quotesEnclose(fieldCount: usize, quoteCount: u32): bool {
  let enclosing: u32 = 0;
  for (let field: usize = 0; field < fieldCount; field++) {
    const start = fieldStart(field);
    const last = fieldEnd(field) - 1;
    enclosing += u32(byteAt(start) === QUOTE) & u32(byteAt(last) === QUOTE) & u32(last > start);
  }
  return enclosing * 2 === quoteCount;
}

/** Splits a CSV row of just this many fields. Returns its first unusual byte, which should be its end, or 0. */
export function splitRow(start: usize, delimiter: u32, fieldCount: usize): usize {
  store<usize>(BOUNDS, start - 1);
  let block = start - 64;
  let count: usize = 0;
  let quoteCount: u32 = 0;
  let stops: u64 = 0;
  do {
    block += 64;
    const a = v128.load(block), b = v128.load(block, 16), c = v128.load(block, 32), d = v128.load(block, 48);
    let bits = inline.always(
      bitsOf(equals(a, delimiter), equals(b, delimiter), equals(c, delimiter), equals(d, delimiter)),
    );
    stops = inline.always(bitsOf(unusual(a), unusual(b), unusual(c), unusual(d))) & ~bits;
    const inside = (stops - 1) & ~stops;
    bits &= inside;
    let to = count * 4;
    count += usize(popcnt(bits));
    bits = inline.always(noteFour(to, block, bits));
    for (; bits; bits = inline.always(noteFour(to += 16, block, bits)));
    const qa = equals(a, QUOTE), qb = equals(b, QUOTE), qc = equals(c, QUOTE), qd = equals(d, QUOTE);
    if (v128.any_true(v128.or(v128.or(qa, qb), v128.or(qc, qd)))) {
      quoteCount += u32(popcnt(inside & inline.always(bitsOf(qa, qb, qc, qd))));
    }
  } while (!stops && count < fieldCount);
  if (count + 1 !== fieldCount) return 0;
  const end = block + usize(ctz(stops));
  store<usize>(count * 4, end, BOUNDS + 4);
  return !quoteCount || quotesEnclose(fieldCount, quoteCount) ? end : 0;
}

function keyEntry(name: usize, end: usize): usize {
  return KEYS + ((byteAt(name) + byteAt(end - 1) * 3 + u32(end - name) * 29) & 255) * 32;
}

/** Makes the JSON key at `name`, which is followed by a quote, an odd-numbered field below 18. */
export function defineKey(name: usize, length: usize, field: u32): void {
  const entry = keyEntry(name, name + length);
  assert(byteAt(entry + 31) === 0 && field < 18);
  memory.copy(entry, name, length + 1);
  store<u8>(entry + 31, field);
}

/** Keys that nobody defined share a field that nobody reads. */
function fieldOfKey(name: usize, end: usize): usize {
  const entry = keyEntry(name, end);
  const same = i8x16.bitmask(i8x16.eq(v128.load(name), v128.load(entry))) |
    (i8x16.bitmask(i8x16.eq(v128.load(name, 16), v128.load(entry, 16))) << 16);
  return select<usize>(byteAt(entry + 31), 21, ctz(~same) > i32(end - name));
}

/** The first quote, backslash or unusual byte. */
function stringEnd(start: usize): usize {
  let at = start - 16;
  let found = 0;
  do {
    const bytes = v128.load(at += 16);
    found = i8x16.bitmask(v128.or(v128.or(equals(bytes, QUOTE), equals(bytes, BACKSLASH)), unusual(bytes)));
  } while (!found);
  return at + ctz(found);
}

/** The end of a JSON number with no exponent: digits on both sides of any point, and no leading zero. Or 0. */
function numberEnd(start: usize): usize {
  const digits = start + usize(byteAt(start) === MINUS);
  const others = nonDigits(v128.load(digits));
  const whole = ctz(others);
  // With the point's bit cleared, the next set bit is the end. No branch depends on the number's shape.
  const length = ctz(others ^ (u32(byteAt(digits + whole) === DOT) << whole));
  if (u32(whole - 1 > 13) | u32(length === whole + 1) | (u32(whole > 1) & u32(byteAt(digits) === ZERO))) return 0;
  return length < 16 ? digits + length : digitsEnd(digits + 16);
}

function skipSpaces(start: usize): usize {
  let at = start;
  while (byteAt(at) === SPACE) at++;
  return at;
}

/** Splits a JSON object with no nesting and no escapes. Returns its end, or 0. */
export function splitObject(start: usize): usize {
  // Fields start out empty, at an address that holds a zero.
  for (let at: usize = 0; at < 80; at += 16) v128.store(at, i32x4(1, 0, 1, 0), BOUNDS);
  let at = start;
  do {
    const name = skipSpaces(at + 1) + 1;
    if (byteAt(name - 1) !== QUOTE) return 0;
    at = inline.always(stringEnd(name));
    if (load<u16>(at) !== QUOTE + COLON * 256) return 0;
    const field = inline.always(fieldOfKey(name, at));
    let value = skipSpaces(at + 2);
    if (byteAt(value) === QUOTE) {
      at = inline.always(stringEnd(value + 1));
      if (byteAt(at++) !== QUOTE) return 0;
    } else if (load<u32>(value) === NULL_WORD) at = value += 4;
    else if (!(at = inline.always(numberEnd(value)))) return 0;
    store<usize>(field * 4, value - 1, BOUNDS);
    store<usize>(field * 4, at, BOUNDS + 4);
    at = skipSpaces(at);
  } while (byteAt(at) === COMMA);
  return byteAt(at) === CLOSE_BRACE ? at + 1 : 0;
}
