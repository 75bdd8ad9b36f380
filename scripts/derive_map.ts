/**
 * Derives new-york.json from the Neighborhood Tabulation Areas of 2020. data/README.md has the commands.
 * It keeps each area's name, and each ring as steps east and north in millionths of a degree, the first from 0, 0.
 */
interface Feature {
  properties: { name: string };
  geometry: { coordinates: number[][][][] };
}

function stepsOf(ring: number[][]): number[] {
  const points = ring.map(([x, y]) => [Math.round(x * 1e6), Math.round(y * 1e6)]);
  return points.map(([x, y], i) => [x - (points[i - 1]?.[0] ?? 0), y - (points[i - 1]?.[1] ?? 0)])
    .filter(([east, north]) => east !== 0 || north !== 0).flat();
}

const features: Feature[] = JSON.parse(Deno.readTextFileSync(Deno.args[0])).features;
const lines = features.map(({ properties, geometry }) =>
  `${JSON.stringify(properties.name)}:${JSON.stringify(geometry.coordinates.map((rings) => rings.map(stepsOf)))}`
);
Deno.writeTextFileSync(new URL("../data/new-york.json", import.meta.url), `{\n${lines.join(",\n")}\n}\n`);
