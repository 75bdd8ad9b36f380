"""read_outputs.py FOLDER: fails unless the Parquet and GeoJSON in it agree with the CSV."""
import os
import sys

import duckdb
import geopandas
import pandas
import shapely

os.chdir(sys.argv[1])


def assert_like(table, name):
    expected = duckdb.sql(f"FROM '{name}'").df()
    assert len(expected) > 50
    pandas.testing.assert_frame_equal(table[expected.columns], expected, check_dtype=False, atol=0.000101, rtol=0)


for name in "rows", "weekday":
    assert_like(duckdb.sql(f"FROM '{name}.parquet'").df(), f"{name}.csv")
types = {row[0]: row[1] for row in duckdb.sql("DESCRIBE 'rows.parquet'").fetchall()}
assert [types[name] for name in ("neighborhood", "window_start", "number_of_rides", "tip_per_mile")] == [
    "VARCHAR", "TIMESTAMP WITH TIME ZONE", "BIGINT", "DOUBLE"], types

areas = geopandas.read_file("total.geojson")
assert_like(pandas.DataFrame(areas), "total.csv")
empire_state_building = shapely.Point(-73.9857, 40.7484)
assert list(areas[areas.contains(empire_state_building)].neighborhood) == ["Midtown South-Flatiron-Union Square"]
