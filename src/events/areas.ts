/** Events and rows carry a neighborhood as a number: its place in the map's names, or else that of a nameless zone. */

/** With no map to name it, zone N is the area of this number plus N. */
export const FIRST_NUMBERED_ZONE = 100_000_000;

export function nameOfArea(names: readonly string[], area: number): string {
  return area < FIRST_NUMBERED_ZONE ? names[area] : `Zone ${area - FIRST_NUMBERED_ZONE}`;
}

/** The reverse of `nameOfArea`. */
export function areaFinder(names: readonly string[]): (name: string) => number | undefined {
  const areas = new Map(names.map((name, area) => [name, area]));
  return (name) =>
    areas.get(name) ?? (/^Zone \d+$/.test(name) ? FIRST_NUMBERED_ZONE + Number(name.slice(5)) : undefined);
}

/** The order of the output. JavaScript's own compares UTF-16 units, which puts characters past U+FFFF too early. */
export function byCodePoints(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}
