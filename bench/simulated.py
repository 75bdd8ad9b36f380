"""Samples to draw workloads from, where the real ones are absent: python simulated.py DIR MAP

DIR has rides.jsonl and fares.csv from Curbside's simulated fleet, and MAP is its built-in map. DIR gets the same trips in
New York's layouts of 2013 and of today, the map as GeoJSON, and a table of its zones.
"""

import json
import sys
from pathlib import Path

import numpy as np
import polars as pl
import shapely

out = Path(sys.argv[1])
# Points and map both lie on a grid of millionths. Engines differ on a point that is exactly on a border, so none may be.
NUDGE = [2**-23.5, 2**-24.3]
areas = {
    name: shapely.MultiPolygon([(rings[0], rings[1:]) for rings in (
        [np.reshape(steps, (-1, 2)).cumsum(axis=0) / 1e6 + NUDGE for steps in polygon] for polygon in polygons)])
    for name, polygons in json.loads(Path(sys.argv[2]).read_text()).items()}
(out / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [
    {"type": "Feature", "properties": {"Name": name, "LocationID": number}, "geometry": shape.__geo_interface__}
    for number, (name, shape) in enumerate(areas.items(), 1)]}))
pl.DataFrame({"LocationID": [*range(1, len(areas) + 1), 264], "Zone": [*areas, "Unknown"]}).write_csv(out / "lookup.csv")

col = pl.col
stamp = lambda name: col(name).str.slice(0, 19).str.replace("T", " ")
rides = pl.read_ndjson(out / "rides.jsonl", infer_schema_length=None).select(
    col("medallion").cast(str), hack_license=col("hackLicense").cast(str), vendor_id="vendorId", rate_code="rateCode",
    store_and_fwd_flag="storeAndForwardFlag", pickup_datetime=stamp("pickupTime"), dropoff_datetime=stamp("dropoffTime"),
    passenger_count="passengerCount", trip_time_in_secs=col("tripTimeInSeconds").cast(int),
    trip_distance="tripDistanceInMiles", pickup_longitude="pickupLon", pickup_latitude="pickupLat",
    dropoff_longitude="dropoffLon", dropoff_latitude="dropoffLat")
rides.write_csv(out / "trip_data_1.csv")
(out / "fares.csv").replace(out / "trip_fare_1.csv")

fares = pl.read_csv(out / "trip_fare_1.csv", schema_overrides={"medallion": pl.String, "hack_license": pl.String})
trips = rides.join(fares, on=["medallion", "hack_license", "vendor_id", "pickup_datetime"], maintain_order="left")
tree = shapely.STRtree(list(areas.values()))


def zones(end: str) -> pl.Series:
    points, found = tree.query(shapely.points(trips[f"{end}_longitude"], trips[f"{end}_latitude"]), "within")
    ids = np.full(len(trips), 264, np.int32)
    ids[points] = found + 1
    return pl.Series(ids)


trips.select(
    VendorID=(col("vendor_id") == "VTS").cast(pl.Int32) + 1, tpep_pickup_datetime=col("pickup_datetime").str.to_datetime(),
    tpep_dropoff_datetime=col("dropoff_datetime").str.to_datetime(), passenger_count="passenger_count",
    trip_distance="trip_distance", RatecodeID="rate_code", store_and_fwd_flag="store_and_fwd_flag",
    PULocationID=zones("pickup"), DOLocationID=zones("dropoff"), payment_type=(col("payment_type") != "CRD").cast(int) + 1,
    fare_amount="fare_amount", extra="surcharge", mta_tax="mta_tax", tip_amount="tip_amount", tolls_amount="tolls_amount",
    total_amount="total_amount",
).write_parquet(out / "yellow_2025_sample.parquet")
