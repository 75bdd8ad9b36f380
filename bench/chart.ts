/** Seconds by engine as bars, in colours that read on a light and on a dark page. */
export function drawChart(bars: [name: string, seconds: number][]): string {
  const longest = Math.max(...bars.map(([, seconds]) => seconds)), height = 40 + bars.length * 32;
  const rows = bars.map(([name, seconds], i) => {
    const y = 36 + i * 32, width = Math.round(seconds / longest * 480);
    return `<g${i === 0 ? ' font-weight="bold"' : ""}><text x="80" y="${y + 16}" text-anchor="end">${name}</text>` +
      `<rect x="90" y="${y}" width="${width}" height="22" rx="2" fill="${i === 0 ? "#e8a500" : "#9aa4af"}"/>` +
      `<text x="${98 + width}" y="${y + 16}">${seconds.toFixed(seconds < 10 ? 2 : 0)} s</text></g>`;
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="${height}" font-family="sans-serif" font-size="14" fill="#768390">`,
    `<text x="90" y="20">Two million trips, whole process. Shorter is better.</text>`,
    ...rows,
    "</svg>\n",
  ].join("\n");
}
