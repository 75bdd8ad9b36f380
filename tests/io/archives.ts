import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import yazl from "yazl";
import { UserError } from "../../src/errors.ts";

/** A name that ends in a slash is a folder. The options are yazl's. */
export async function zipOf(files: Record<string, string | Uint8Array>, options: object = {}) {
  const zip = new yazl.ZipFile();
  for (const [name, content] of Object.entries(files)) {
    if (name.endsWith("/")) zip.addEmptyDirectory(name);
    else zip.addBuffer(Buffer.from(content as string), name, options);
  }
  zip.end(options);
  return Buffer.concat(await Array.fromAsync<Buffer>(zip.outputStream));
}

/** Asserts a failure that is shown to the user with no stack trace. */
export async function refuses(action: () => unknown, message: RegExp) {
  await assert.rejects(async () => await action(), (error) => {
    assert(error instanceof UserError, `expected ${message}, found ${(error as Error).stack ?? error}`);
    assert.match(error.message, message);
    return true;
  }, `expected ${message}`);
}
