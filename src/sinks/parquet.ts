/** Rows as typed Parquet. */
import { ByteWriter, ParquetWriter } from "hyparquet-writer";
import { figuresOf, type Labels, type Row } from "../rows/row.ts";
import type { RowOutput } from "./sink.ts";

type SchemaElement = ParquetWriter["schema"][number];

const GROUP_ROWS = 1 << 16;

const TEXT = { type: "BYTE_ARRAY", converted_type: "UTF8", logical_type: { type: "STRING" } } as const;
const INSTANT = {
  type: "INT64",
  converted_type: "TIMESTAMP_MILLIS",
  logical_type: { type: "TIMESTAMP", unit: "MILLIS", isAdjustedToUTC: true },
} as const;

function elementOf(name: string): SchemaElement {
  const repetition_type = name.endsWith("per_mile") ? "OPTIONAL" : "REQUIRED";
  if (name === "neighborhood" || name === "weekday") return { name, repetition_type, ...TEXT };
  if (name.startsWith("window_")) return { name, repetition_type, ...INSTANT };
  return {
    name,
    repetition_type,
    type: name === "hour_of_day" ? "INT32" : name.endsWith("rides") ? "INT64" : "DOUBLE",
  };
}

export function parquetOutput(write: (bytes: Uint8Array) => void, labels: Labels): RowOutput {
  const figureNames = Object.keys(figuresOf({} as Row)), names = ["neighborhood", ...labels.columns, ...figureNames];
  const elements = names.map(elementOf), bytes = new ByteWriter(), hasTimes = labels.columns[0] === "window_start";
  const writer = new ParquetWriter({
    writer: bytes,
    schema: [{ name: "rows", num_children: names.length }, ...elements],
  });
  let lines: unknown[][] = [];
  const drain = (): void => {
    write(new Uint8Array(bytes.buffer, 0, bytes.index));
    bytes.index = 0;
  };
  const writeGroup = (): void => {
    const columnData = elements.map(({ name, type }, i) => (
      { name, data: lines.map((cells) => type === "INT64" ? BigInt(cells[i] as number) : cells[i]) }
    ));
    if (lines.length > 0) writer.write({ columnData, rowGroupSize: GROUP_ROWS });
    lines = [];
    drain();
  };
  return {
    row(row): void {
      const own = hasTimes ? [row.windowStartMs, row.windowEndMs] : labels.of(row);
      if (lines.push([row.neighborhood, ...own, ...Object.values(figuresOf(row))]) === GROUP_ROWS) writeGroup();
    },
    finish(): void {
      writeGroup();
      writer.finish();
      drain();
    },
  };
}
