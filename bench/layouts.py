"""Write a workload again in other layouts: python layouts.py DIR. Each goes into a subfolder of DIR."""

import sys
import zipfile
from pathlib import Path

import polars as pl

source = Path(sys.argv[1])


def folder(name: str) -> Path:
    (source / name).mkdir(exist_ok=True)
    return source / name


for name in ("trip_data_1.csv", "trip_fare_1.csv"):
    table = pl.read_csv(source / name, infer_schema=False)
    table.write_csv(folder("quoted") / name, quote_style="always")
    table.write_csv(folder("crlf") / name, line_terminator="\r\n")
    ids = pl.col("medallion", "hack_license")
    table.with_columns(ids.rank("dense") + 2_013_000_000).write_csv(folder("numeric") / name)
    # Only the last third of the days then shows that the month comes first.
    times = pl.col("^.*_datetime$").str.to_datetime().dt.offset_by("9d").dt.strftime("%m/%d/%Y %I:%M:%S %p")
    table.with_columns(times).write_csv(folder("us-dates") / name)
    table.with_columns((" " + pl.exclude("medallion")).name.keep()).write_csv(folder("comma-space") / name, quote_style="never")
    decimals = pl.col("^.*(itude|_amount|distance)$").cast(pl.Float32).cast(pl.Float64)
    table.with_columns(decimals).write_csv(folder("long-decimals") / name)
    (folder("spare") / name).write_bytes(b",,\n".join((source / name).read_bytes().split(b"\n")).replace(b",,\n", b"\n", 1))
    table.with_columns(company=pl.lit("Taxi Affiliation Services, Inc.")).write_csv(folder("text") / name)
    with zipfile.ZipFile(folder("zipped") / f"{name}.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.write(source / name, name)

rides = pl.read_ndjson(source / "wire" / "rides.jsonl", infer_schema_length=None)
rides.select(sorted(rides.columns)).write_ndjson(folder("keys") / "rides.jsonl")
rides.with_columns(meter=pl.struct("rateCode")).write_ndjson(folder("nested") / "rides.jsonl")

fares = pl.read_csv(source / "trip_fare_1.csv", infer_schema=False)
fares.sort("pickup_datetime").write_csv(folder("sorted") / "trip_fare_1.csv")
fares.with_columns(pl.col("fare_amount") + " ").write_csv(folder("spaces") / "trip_fare_1.csv")
