"""Simulated months of yellow trips in the TLC's Parquet layout: python tlc_workload.py DIR MONTHS PUBLISHED [--csv] …

Each trip is a row of the samples in the folder PUBLISHED, with its amounts moved a little and a new time in 2024.
As in the published files, a month has three million trips, zstd pages and row groups of 1,048,576, is sorted only
roughly, and has a few stray years and impossible distances.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq

parser = argparse.ArgumentParser()
parser.add_argument("folder", type=Path)
parser.add_argument("months", type=int)
parser.add_argument("published", type=Path)
parser.add_argument("--trips", type=int, default=3_000_000, help="in each month")
parser.add_argument("--group", type=int, default=1 << 20, help="rows in each row group")
parser.add_argument("--codec", default="zstd")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--csv", action="store_true", help="write CSV instead")
parser.add_argument("--lean", action="store_true", help="leave out the columns that the job does not read")
args = parser.parse_args()

TRIPS = args.trips
BY_HOUR = np.array([27, 18, 12, 8, 6, 6, 14, 28, 39, 43, 47, 51, 55, 57, 61, 64, 64, 69, 72, 62, 54, 54, 48, 37])
published = args.published
newer = pl.read_parquet(published / "yellow_2025_sample.parquet").drop("cbd_congestion_fee", strict=False)
older = [pl.read_csv(path, infer_schema_length=None).select(pl.exclude("ID", "^tpep.*$"))
         for path in published.glob("opendata_2017_yellow.csv")]
real = pl.concat([newer, *older], how="diagonal_relaxed").cast(dict(newer.schema))
real = real.cast({"passenger_count": pl.Int64, "RatecodeID": pl.Int64}).filter(pl.col("trip_distance") < 200)
if args.lean:
    real = real.select("PULocationID", "trip_distance", "payment_type", "fare_amount", "tip_amount")
random = np.random.default_rng(args.seed)
args.folder.mkdir(parents=True, exist_ok=True)

for number in range(args.months):
    month = np.datetime64("2024-01") + number
    first, days = month.astype("datetime64[D]"), ((month + 1).astype("datetime64[D]") - month).astype(int)
    hours = np.sort(random.integers(0, days, TRIPS) * 24 + random.choice(24, TRIPS, p=BY_HOUR / BY_HOUR.sum()))
    pickup = first.astype("datetime64[us]") + (hours * 3600 + random.integers(0, 3600, TRIPS)).astype("timedelta64[s]")
    pickup[random.integers(0, TRIPS, 8)] = np.datetime64("2009-01-01T00:03:25")
    trips = real[random.integers(0, len(real), TRIPS)]
    scale = random.uniform(0.9, 1.1, TRIPS)
    miles = (trips["trip_distance"].to_numpy() * scale).round(2)
    miles[random.integers(0, TRIPS, 40)] = random.uniform(1000, 300_000, 40).round(2)
    trips = trips.with_columns(
        *((pl.col(name) * scale).round(2) for name in ("tip_amount", "total_amount") if name in trips),
        fare_amount=(pl.col("fare_amount") * scale).round(1), trip_distance=miles, tpep_pickup_datetime=pickup)
    if not args.lean:
        trips = trips.with_columns(tpep_dropoff_datetime=pickup + random.integers(120, 2400, TRIPS).astype("timedelta64[s]"))
    path = args.folder / f"yellow_tripdata_{month}"
    if args.csv:
        trips.write_csv(f"{path}.csv", datetime_format="%Y-%m-%d %H:%M:%S")
    else:
        pq.write_table(trips.to_arrow(), f"{path}.parquet", compression=args.codec, row_group_size=args.group)
