/** The trimmed cells of one CSV line, or undefined if a quote is unclosed or has text after it. */
export function splitCells(line: string, delimiter: string): string[] | undefined {
  if (!line.includes('"')) return line.split(delimiter).map((cell) => cell.trim());
  const cells: string[] = [];
  const cellEnd = (from: number): number => {
    const at = line.indexOf(delimiter, from);
    return at < 0 ? line.length : at;
  };
  for (let start = 0, end; start <= line.length; start = end + 1) {
    end = cellEnd(start);
    let cell = line.slice(start, end).trim();
    if (cell.startsWith('"')) {
      const open = line.indexOf('"', start);
      let close = line.indexOf('"', open + 1);
      while (close >= 0 && line[close + 1] === '"') close = line.indexOf('"', close + 2);
      if (close < 0) return undefined;
      end = cellEnd(close);
      if (line.slice(close + 1, end).trim() !== "") return undefined;
      cell = line.slice(open + 1, close).replaceAll('""', '"').trim();
    }
    cells.push(cell);
  }
  return cells;
}

/** Whether a line holds nothing but spaces, delimiters, empty quotes or DOS's end-of-file mark. */
export function isEmptyRow(line: string): boolean {
  // deno-lint-ignore no-control-regex
  return !/[^\s,;|\x1a]/.test(line.replaceAll('""', ""));
}
