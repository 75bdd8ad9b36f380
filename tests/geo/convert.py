"""convert.py SHAPEFILE FOLDER: writes the map in the other forms that cities publish."""
import sys

import geopandas
import topojson

source, folder = sys.argv[1:]
feet = geopandas.read_file(source)
degrees = feet.to_crs(4326)

# GDAL writes these.
feet.to_file(f"{folder}/feet.geojson")
feet.to_file(f"{folder}/feet.gpkg")
degrees.to_file(f"{folder}/degrees.gpkg")
degrees.to_file(f"{folder}/degrees.kml", driver="KML")
degrees.to_file(f"{folder}/degrees.csv", driver="CSV", GEOMETRY="AS_WKT")

# This build of GDAL writes no GeoParquet, and none writes TopoJSON.
feet.to_parquet(f"{folder}/feet.parquet")
degrees.to_parquet(f"{folder}/degrees.parquet", compression="zstd")
topojson.Topology(degrees, prequantize=False, topology=False).to_json(f"{folder}/degrees.topo.json")
