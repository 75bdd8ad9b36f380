/**
 * Files as bytes. This one gives the text in a file, whatever it is packed or encoded in; formats are told by their
 * first bytes, never by name. `output.ts` writes files so that they appear whole or not at all.
 */
import { UserError, WrongContent } from "../errors.ts";
import { byHead, headOf, inflate, type Pieces, readRange, unreadable } from "./bytes.ts";
import { isStreamed } from "./stdin.ts";
import { listZip, type ZipEntry } from "./zip.ts";

export interface Content {
  path: string;
  /** On disk; 0 if unknown. */
  sizeBytes: number;
  /** A regular file whose bytes are the same as its chunks, so that it can be read by byte range. */
  plain: boolean;
  /** Then it has no `chunks`. */
  isParquet: boolean;
  /** False for a pipe. */
  rereadable: boolean;
  /** Decompressed, with UTF-16 turned to UTF-8 and all else untouched. Each call starts over, if `rereadable`. */
  chunks(): AsyncIterable<Uint8Array>;
  /** How much of `sizeBytes` lies behind the `chunks()` that was read from last. */
  progressBytes(): number;
}

const HEAD_BYTES = 512;
const SAVE_AS_CSV = "Save it as CSV", UNPACK = "Unpack it, and give what it holds";

/** Each signature is a pattern for the first bytes in hexadecimal. */
const ZIP = /^504b(0304|0506|0708)/, GZIP = /^1f8b/;
/** A page follows the mark, or in a file with no rows the footer. An encrypted file has a mark of its own. */
const PARQUET = /^504152(31[01]|45(..){0,3}([01][^9ad]|[89a-f].))/;
const FOREIGN: [signature: RegExp, what: string, remedy: string][] = [
  [/^d0cf11e0a1b11ae1/, "an Excel workbook", SAVE_AS_CSV],
  [/^5041523115/, "Parquet inside a pipe or an archive", "Give the Parquet file itself"],
  [/^377abcaf271c/, "a 7z archive", UNPACK],
  [/^526172211a07/, "a RAR archive", UNPACK],
  [/^425a683[1-9](314159|177245)/, "compressed with bzip2", UNPACK],
  [/^28b52ffd/, "compressed with zstd", UNPACK],
  [/^fd377a585a00/, "compressed with xz", UNPACK],
  [/^.{514}7573746172(00|202000)/, "a tar archive", UNPACK],
  [/^(fffe0000|0000feff)/, "UTF-32 text", "Save it as UTF-8"],
  [ZIP, "a zip inside a pipe or another archive", UNPACK],
  [GZIP, "compressed twice", UNPACK],
];

function startsWith(bytes: Uint8Array, signature: RegExp): boolean {
  return signature.test(bytes.subarray(0, HEAD_BYTES).toHex());
}

export function isZip(bytes: Uint8Array): boolean {
  return startsWith(bytes, ZIP);
}

/** Throws if the bytes are of a format that is known not to be text. */
function utf16Of(label: string, head: Uint8Array): "utf-16le" | "utf-16be" | undefined {
  const foreign = FOREIGN.find(([signature]) => startsWith(head, signature));
  if (foreign) throw new WrongContent(`${label} is ${foreign[1]}, which Curbside cannot read. ${foreign[2]}.`);
  // With no byte-order mark, it shows in the zero that goes with each ASCII character.
  const mostlyAscii = (side: number): boolean =>
    head.filter((byte, i) => i % 2 === side && byte === 0 && head[i ^ 1] > 0).length > head.length / 4;
  if (startsWith(head, /^fffe/) || mostlyAscii(1)) return "utf-16le";
  if (startsWith(head, /^feff/) || mostlyAscii(0)) return "utf-16be";
}

async function* toUtf8(pieces: Pieces, encoding: string): Pieces {
  const decoder = new TextDecoder(encoding), encoder = new TextEncoder();
  for await (const piece of pieces) yield encoder.encode(decoder.decode(piece, { stream: true }));
  yield encoder.encode(decoder.decode());
}

/** Undoes gzip and UTF-16, where they were used. */
export function unpack(label: string, pieces: Pieces): Pieces {
  const inflated = byHead(pieces, 2, (head, all) => startsWith(head, GZIP) ? inflate(label, all, "gzip") : all);
  return byHead(inflated, HEAD_BYTES, (head, all) => {
    const encoding = utf16Of(label, head);
    return encoding ? toUtf8(all, encoding) : all;
  });
}

async function dataEntryOf(path: string): Promise<ZipEntry> {
  const entries = await listZip(path, path);
  if (entries.some(({ name }) => /^(xl\/workbook\.\w+|content\.xml)$/.test(name))) {
    throw new WrongContent(`${path} is a spreadsheet workbook, which Curbside cannot read. ${SAVE_AS_CSV}.`);
  }
  const data = entries.filter(({ name }) => !/(^|\/)(read_?me|licen[cs]e|thumbs\.db|desktop\.ini)[^/]*$/i.test(name));
  if (data.length === 1) return data[0];
  if (data.length === 0) {
    throw new WrongContent(`${path} holds no data file. Give a zip of one CSV or JSON lines file.`);
  }
  const names = data.slice(0, 3).map(({ name }) => JSON.stringify(name)).join(", ") + (data.length > 3 ? ", …" : "");
  throw new WrongContent(
    `${path} holds ${data.length} files (${names}), and a zip must hold one. Unzip it, and give the folder as --data.`,
  );
}

function statOf(path: string): Deno.FileInfo {
  try {
    return Deno.statSync(path);
  } catch (error) {
    throw unreadable(path, error);
  }
}

export async function openContent(path: string): Promise<Content> {
  const info = isStreamed(path) ? { isFile: false, isDirectory: false, size: 0 } : statOf(path);
  if (info.isDirectory) throw new UserError(`${path} is a folder. Name a file in it, or give the folder as --data.`);
  const head = info.isFile ? headOf(path, HEAD_BYTES) : new Uint8Array();
  const entry = isZip(head) ? await dataEntryOf(path) : undefined;
  const isParquet = startsWith(head, PARQUET);
  let progressBytes = 0;
  const onProgress = (offset: number): void => void (progressBytes = info.isFile ? offset : 0);
  return {
    path,
    sizeBytes: info.isFile ? info.size : 0,
    isParquet,
    plain: info.isFile && !entry && !isParquet && !startsWith(head, GZIP) && !utf16Of(path, head),
    rereadable: info.isFile,
    chunks: () => unpack(path, entry ? entry.read(onProgress) : readRange(path, 0, Infinity, onProgress)),
    progressBytes: () => progressBytes,
  };
}
