/** A CSV file of ids and names, such as New York's taxi_zone_lookup.csv. */
import { UserError } from "../errors.ts";
import { isEmptyRow, splitCells } from "../events/cells.ts";
import { DELIMITERS } from "../events/layout.ts";
import { isAbsent } from "../events/number.ts";
import type { Layer } from "./layer.ts";

/** Undefined if the text is no table. */
export function readTable(label: string, text: string): Layer | undefined {
  const lines = text.split(/\r\n?|\n/).map((line, i) => ({ line, number: i + 1 })).filter(({ line }) =>
    !isEmptyRow(line)
  );
  const widthWith = (delimiter: string, line: string = ""): number =>
    splitCells(line, delimiter)?.filter(Boolean).length ?? 0;
  // A title may stand above the header.
  const headerAt = lines.slice(0, 10).findIndex(({ line }) => DELIMITERS.some((mark) => widthWith(mark, line) > 1));
  const [header, ...rows] = headerAt < 0 ? [] : lines.slice(headerAt);
  if (rows.length === 0 || /^\s*[<{[]/.test(text) || text.includes("\0")) return undefined;
  const delimiter = DELIMITERS.reduce((a, b) => widthWith(b, header.line) > widthWith(a, header.line) ? b : a);
  const fields = splitCells(header.line, delimiter)!, width = fields.findLastIndex(Boolean) + 1;
  const records = rows.filter(({ line }) => line !== header.line).map(({ line, number }) => {
    const cells = splitCells(line, delimiter);
    if (!cells || cells.length < width || cells.slice(fields.length).some(Boolean)) {
      throw new UserError(
        `${label}, line ${number}: expected a row of ${width} cells. Put quotes round a name that has a ` +
          `${JSON.stringify(delimiter)} in it, and remove lines that are no rows.`,
      );
    }
    const named = fields.slice(0, width).map((field, i) => [field, isAbsent(cells[i]) ? "" : cells[i]]);
    return { attributes: Object.fromEntries(named), polygons: [] };
  });
  return { records, hasShapes: false, warnings: [] };
}
