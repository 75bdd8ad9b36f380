/** Compiles the fast decoder. The result is checked in, so that running Curbside needs no build. */
import asc from "assemblyscript/asc";

const SOURCE = new URL("../src/events/", import.meta.url);

export async function buildDecoder(): Promise<Uint8Array> {
  let binary: Uint8Array | undefined;
  const flags = "--runtime stub --enable simd --use abort= --initialMemory 1 -O3 --outFile decoder.wasm".split(" ");
  const { error, stderr } = await asc.main(["fast/decoder.ts", ...flags], {
    // AssemblyScript adds ".ts" to every import, and Deno's tools want it written.
    readFile: (name: string) => Deno.readTextFile(new URL(name.replace(/\.ts\.ts$/, ".ts"), SOURCE)).catch(() => null),
    writeFile: (_name: string, contents: Uint8Array | string) => void (binary = contents as Uint8Array),
    listFiles: () => [],
  });
  if (error || !binary) throw new Error(`${error?.message}\n${stderr}`);
  return binary;
}
