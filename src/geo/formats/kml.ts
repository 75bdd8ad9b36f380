import { kml } from "@tmcw/togeojson";
import { DOMParser, onErrorStopParsing } from "@xmldom/xmldom";
import { layerOf } from "../geojson.ts";
import type { Layer } from "../layer.ts";

/** The library turns a placemark's style into properties too, which name no area. */
const STYLE = /^(stroke|fill|icon)(-|$)|^(label-|style[A-Z])/;

export function readKml(label: string, text: string): Layer {
  const { features } = kml(
    new DOMParser({ onError: onErrorStopParsing }).parseFromString(text.trim(), "text/xml") as never,
  );
  for (const { properties } of features) for (const key in properties) if (STYLE.test(key)) delete properties[key];
  return layerOf(label, features);
}
