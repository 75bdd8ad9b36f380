/** GeoParquet: a Parquet file whose footer names a column of WKB. */
import { wkbToGeojson } from "hyparquet/src/wkb.js";
import { UserError } from "../../errors.ts";
import { withTemporaryFile } from "../../io/temporary.ts";
import { readFooter } from "../../parquet/footer.ts";
import { GroupReader } from "../../parquet/reader.ts";
import { layerOf } from "../geojson.ts";
import type { Layer } from "../layer.ts";
import { checkSize } from "../source.ts";

/** What a value costs beside its bytes, so that a small file of very many rows meets the size limit too. */
const VALUE_BYTES = 32;

/** A code, or else the whole of a PROJJSON object. */
function crsOf(crs: string | { id?: { authority: string; code: unknown } } | null | undefined): string | undefined {
  if (typeof crs !== "object") return crs?.replace(/^srid:/, "EPSG:");
  return crs?.id ? `${crs.id.authority}:${crs.id.code}` : crs ? JSON.stringify(crs) : undefined;
}

async function read(label: string, path: string): Promise<Layer> {
  const { names, elements, metadata, rowGroups } = readFooter(path), geo = JSON.parse(metadata("geo") ?? "{}");
  const typed = elements.findIndex((element) => /^GEO/.test(element?.logical_type?.type ?? ""));
  const shapeColumn = geo.primary_column ? names.indexOf(geo.primary_column) : typed,
    about = geo.columns?.[geo.primary_column];
  if (!elements[shapeColumn] || (about && about.encoding !== "WKB")) {
    throw new UserError(`${label} is Parquet, but has no column of shapes in WKB. Give GeoParquet in that encoding.`);
  }
  const features = [];
  let sizeBytes = 0;
  for (const group of rowGroups((column) => elements[column] !== undefined)) {
    using reader = await GroupReader.open(group, []);
    while (reader.next(0, group.rowCount)) {
      for (let i = 0; i < reader.count; i++) {
        const wkb = reader.columns.get(shapeColumn)!.value(i) as Uint8Array | undefined;
        const cells = [...reader.columns].filter(([column]) => column !== shapeColumn).map((
          [number, column],
        ) => [names[number], column.text(i)]);
        checkSize(
          label,
          sizeBytes += cells.reduce(
            (sum, [, text]) => sum + text.length + VALUE_BYTES,
            (wkb?.length ?? 0) + VALUE_BYTES,
          ),
        );
        const geometry = wkb
          ? wkbToGeojson({ view: new DataView(wkb.buffer, wkb.byteOffset, wkb.length), offset: 0 })
          : null;
        features.push({ properties: Object.fromEntries(cells), geometry });
      }
    }
  }
  return {
    ...layerOf(label, features),
    crs: crsOf(about ? about.crs : (elements[typed]!.logical_type as { crs?: string }).crs),
  };
}

export function readGeoParquet(label: string, bytes: Uint8Array): Promise<Layer> {
  return withTemporaryFile(bytes, (path) =>
    read(label, path).catch((error) => {
      error.message = error.message.replaceAll(path, label);
      throw error;
    }));
}
