/**
 * Scanners for single values, sixteen bytes at a time. Each takes the address of a value and returns the address after
 * it, or 0 to leave the line to the general decoder. The input ends with a line end and padding, so none runs off it.
 */

export const LF: u32 = 10;
export const CR: u32 = 13;
export const SPACE: u32 = 32;
export const QUOTE: u32 = 34;
const PLUS: u32 = 43;
export const MINUS: u32 = 45;
export const DOT: u32 = 46;
export const ZERO: u32 = 48;
export const COLON: u32 = 58;

export function byteAt(at: usize): u32 {
  return load<u8>(at);
}

function equals(bytes: v128, byte: u32): v128 {
  return i8x16.eq(bytes, i8x16.splat(byte as i8));
}

/** The first quote, `stop`, byte below `lowest` or byte outside ASCII, which is negative when signed. */
export function textEnd(start: usize, stop: u32, lowest: u32): usize {
  let at = start - 16;
  let found = 0;
  do {
    const bytes = v128.load(at += 16);
    const unusual = i8x16.lt_s(bytes, i8x16.splat(lowest as i8));
    found = i8x16.bitmask(v128.or(v128.or(equals(bytes, QUOTE), equals(bytes, stop)), unusual));
  } while (!found);
  return at + ctz(found);
}

/** Bit n is set if byte n is no digit, as are all bits from the sixteenth up. */
function nonDigits(at: usize): u32 {
  return ~i8x16.bitmask(i8x16.lt_u(i8x16.sub(v128.load(at), i8x16.splat(ZERO as i8)), i8x16.splat(10)));
}

export function digitsEnd(start: usize): usize {
  let at = start;
  while (byteAt(at) - ZERO < 10) at++;
  return at;
}

/** The end of digits with at most one decimal mark. JSON wants digits on both sides of it, and no leading zero. */
export function numberEnd(digits: usize, otherMark: u32, json: bool): usize {
  const others = nonDigits(digits);
  const whole = ctz(others);
  const mark = byteAt(digits + whole);
  const marked = u32(mark === DOT) | u32(mark === otherMark);
  // With the mark's bit cleared, the next set bit is the end. No branch depends on the number's shape.
  const length = ctz(others ^ (marked << whole));
  if (whole > 14 || length === marked) return 0;
  if (json && (u32(whole === 0) | u32(length === whole + 1) | (u32(whole > 1) & u32(byteAt(digits) === ZERO)))) {
    return 0;
  }
  return length < 16 ? digits + length : digitsEnd(digits + 16);
}

/**
 * A number that `numberEnd` accepted, in units of 10^-12 with further decimals dropped; -1 if it is 1000 or more.
 * A shuffle lines its digits up as four whole and twelve decimal places, and then neighbours are merged three times.
 */
export function magnitude(digits: usize, end: usize): i64 {
  const whole = ctz(nonDigits(digits));
  if (whole > 3) return -1;
  const places = i8x16.add(i8x16(-4, -3, -2, -1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12), i8x16.splat(whole as i8));
  const inside = i8x16.lt_u(places, i8x16.splat(min<usize>(end - digits, 16) as i8));
  const ones = v128.and(i8x16.swizzle(i8x16.sub(v128.load(digits), i8x16.splat(ZERO as i8)), places), inside);
  const pairs = i16x8.shr_u(i16x8.mul(ones, i16x8.splat(10 * 256 + 1)), 8);
  const fours = i32x4.dot_i16x8_s(pairs, i16x8(100, 1, 100, 1, 100, 1, 100, 1));
  const eights = i32x4.dot_i16x8_s(i16x8.narrow_i32x4_s(fours, fours), i16x8(10000, 1, 10000, 1, 0, 0, 0, 0));
  return i64(i32x4.extract_lane(eights, 0)) * 100_000_000 + i64(i32x4.extract_lane(eights, 1));
}

function twoDigits(at: usize): u32 {
  return byteAt(at) * 10 + byteAt(at + 1) - ZERO * 11;
}

/** Days from the Unix epoch to the first of a month. Years start in March here, which puts leap days last. */
function daysBefore(year: i32, month: i32): i32 {
  const years = month > 2 ? year : year - 1;
  const months = month > 2 ? month - 3 : month + 9;
  return years * 365 + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 - 719_468;
}

/** The last `YYYY-MM-` seen, since the next time is nearly always in the same month. */
let monthText: u64 = 0;
let monthStartDays: i32 = 0;
let monthLengthDays: u32 = 0;

function learnMonth(at: usize): void {
  const year = twoDigits(at) * 100 + twoDigits(at + 2);
  const month = twoDigits(at + 5);
  monthText = load<u64>(at);
  monthStartDays = daysBefore(year, month);
  monthLengthDays = year > 0 && month - 1 < 12 ? daysBefore(year, month + 1) - monthStartDays : 0;
}

/** Reads `2013-01-13 10:04:27` or its ISO form, with any fraction and offset, to the addresses given. */
export function timeEnd(at: usize, timeMsAt: usize, localAt: usize): usize {
  const bytes = v128.load(at);
  // Each byte must lie in the range that its place allows: "0000-00-00 00:00" to "9999-19-39~29:59".
  const lowest = i8x16(48, 48, 48, 48, 45, 48, 48, 45, 48, 48, 32, 48, 48, 58, 48, 48);
  const span = i8x16(9, 9, 9, 9, 0, 1, 9, 0, 3, 9, 94, 2, 9, 0, 5, 9);
  if (!i8x16.all_true(i8x16.le_u(i8x16.sub(bytes, lowest), span))) return 0;
  if (byteAt(at + 10) !== SPACE && byteAt(at + 10) !== 84) return 0;
  if (byteAt(at + 16) !== COLON || byteAt(at + 17) - ZERO > 5 || byteAt(at + 18) - ZERO > 9) return 0;
  if (load<u64>(at) !== monthText) learnMonth(at);
  const day = twoDigits(at + 8) - 1;
  const hour = twoDigits(at + 11);
  if (day >= monthLengthDays || hour > 23) return 0;
  const seconds = hour * 3600 + twoDigits(at + 14) * 60 + twoDigits(at + 17);
  let timeMs = (i64(monthStartDays + i32(day)) * 86_400 + i64(seconds)) * 1000;

  let end = at + 19;
  if (byteAt(end) === DOT) {
    const fractionEnd = digitsEnd(end + 1);
    if (fractionEnd - end - 2 > 8) return 0;
    for (let digit = end + 1, weight: u32 = 100; digit < fractionEnd; digit++, weight /= 10) {
      timeMs += (byteAt(digit) - ZERO) * weight;
    }
    end = fractionEnd;
  }
  const zone = byteAt(end);
  const hasOffset = zone === PLUS || zone === MINUS;
  if (hasOffset) {
    if ((nonDigits(end) & 0b110110) !== 0 || byteAt(end + 3) !== COLON) return 0;
    const hours = twoDigits(end + 1);
    const minutes = twoDigits(end + 4);
    if (hours > 23 || minutes > 59) return 0;
    timeMs += i64(hours * 60 + minutes) * (zone === PLUS ? -60_000 : 60_000);
    end += 6;
  } else if (zone === 90) end++;
  store<f64>(timeMsAt, f64(timeMs));
  store<u8>(localAt, u32(!hasOffset && zone !== 90));
  return end;
}
