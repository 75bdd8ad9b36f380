/**
 * Rows to lines of CSV. This is AssemblyScript, which `deno task build` compiles to data/built/lines.wasm, since a month's
 * lines are written before JavaScript would have been optimized. Each step may write 16 bytes past its end.
 */

/** The host writes a comma and the value to four decimals, and returns where that ends. */
declare function putExactly(at: usize, value: f64): usize;

/** A row is laid out as in engine/rows.ts. */
const ROW_BYTES = 88, AREA = 8, RIDES = 16, FARE = 24, TIP = 32, DISTANCE = 40, CARD_TIP = 48, CARD_DISTANCE = 56;
const UNMEASURED_TIP = 72;
const COMMA = 44, MINUS = 45, DOT = 46, LF = 10;
const ZEROS: u64 = 0x3030303030303030, LONG: u64 = 100_000_000;
/** Adding this leaves a whole number in the low bits of a double. */
const SHIFTER: f64 = 6755399441055744;

/** Memory starts with areas and the addresses of their names. An area's low bits say which place it may have. */
const KNOWN_AREAS = 4096;
/** Where the lines end. */
export let end: usize = 0;

/** The eight digits of a number below 10^8, one to a byte, in the order of writing. Each step halves every group. */
function digitsOf(value: u64): u64 {
  const high = value * 109951163 >>> 40, fours = high | value - high * 10000 << 32;
  const hundreds = fours * 5243 >>> 19 & 0x7f0000007f, twos = hundreds | fours - hundreds * 100 << 16;
  const tens = twos * 103 >>> 10 & 0x000f000f000f000f;
  return tens | twos - tens * 10 << 8;
}

/** Eight digits, without up to `mostZeros` leading ones, and with a point before the last `decimals`. */
function putDigits(at: usize, digits: u64, mostZeros: i32, decimals: i32): usize {
  const zeros = i32(ctz<u64>(digits | u64(1) << (mostZeros << 3)) >>> 3), point = at + 8 - zeros - decimals;
  store<u64>(at, (digits | ZEROS) >>> (zeros << 3));
  if (decimals === 0) return point;
  store<u64>(point, (digits | ZEROS) >>> (8 - decimals << 3) << 8 | DOT);
  return point + 1 + decimals;
}

function putAny(start: usize, units: f64, decimals: i32): usize {
  store<u16>(start, COMMA | MINUS << 8);
  const at = start + 1 + usize(units < 0), size = u64(abs<f64>(units)), low = digitsOf(size % LONG);
  if (size < LONG) return putDigits(at, low, 7 - decimals, decimals);
  return putDigits(putDigits(at, digitsOf(size / LONG), 7, 0), low, 0, decimals);
}

/** A comma, and a whole count of 10^-decimals. Those from 0 up to `LONG` are the usual ones. */
function putFixed(at: usize, units: f64, decimals: i32): usize {
  const size = reinterpret<u64>(units + SHIFTER) - reinterpret<u64>(SHIFTER);
  if (size >= LONG) return putAny(at, units, decimals);
  store<u8>(at, COMMA);
  return inline.always(putDigits(at + 1, inline.always(digitsOf(size)), 7 - decimals, decimals));
}

/** To four decimals, with a tie going to the even digit as in Python and C. It is empty unless the divisor is above 0. */
function putRatio(at: usize, dividend: f64, divisor: f64): usize {
  store<u8>(at, COMMA);
  if (divisor <= 0) return at + 1;
  const value = dividend / divisor, scaled = value * 1e4, rounded = nearest<f64>(scaled);
  // Only a multiple of 1/32 can be an exact tie in binary. Other near-ties need all their digits.
  const isSure = abs<f64>(rounded - scaled) < 0.4999 || floor<f64>(value * 32) === value * 32;
  return isSure && abs<f64>(scaled) < 1e11 ? inline.always(putFixed(at, rounded, 4)) : putExactly(at, value);
}

/** A text is its length in four bytes, and then its bytes. */
function putText(at: usize, text: usize): usize {
  const length = load<u32>(text);
  for (let done: u32 = 0; done < length; done += 16) v128.store(at + done, v128.load(text + done, 4));
  return at + length;
}

/**
 * Writes rows from `start` on, for as long as they have the first one's window and a known area. Returns how many those
 * are. The ratios are those of row.ts.
 */
export function putLines(start: usize, rows: usize, count: i32, labels: usize): i32 {
  let at = start, done = 0;
  for (let row = rows; done < count; row += ROW_BYTES, done++) {
    const area = load<i32>(row, AREA), known = (area & KNOWN_AREAS - 1) << 3;
    if (load<i64>(row) !== load<i64>(rows) || load<i32>(known) !== area) break;
    const rides = load<f64>(row, RIDES), fare = load<f64>(row, FARE), tip = load<f64>(row, TIP);
    const distance = load<f64>(row, DISTANCE);
    at = putText(putText(at, load<u32>(known, 4)), labels);
    at = inline.always(putFixed(at, rides, 0));
    at = inline.always(putFixed(at, fare, 2));
    at = inline.always(putFixed(at, tip, 2));
    at = inline.always(putFixed(at, distance, 3));
    at = putRatio(putRatio(at, fare, 100 * rides), tip, 100 * rides);
    at = putRatio(at, (tip - load<f64>(row, UNMEASURED_TIP)) * 10, distance);
    at = putRatio(at, load<f64>(row, CARD_TIP) * 10, load<f64>(row, CARD_DISTANCE));
    store<u8>(at++, LF);
  }
  end = at;
  return done;
}
