"""Lookups on a handle whose cache has filled, beside a new handle. The C is in benches/lookups/eviction.c."""

import statistics
from dataclasses import dataclass

from . import images, lookups
from .host import progress, run
from .table import Table, figure

QUERIES = 400_000


@dataclass(frozen=True)
class Result:
    name: str
    records: float
    cache_bytes: float
    new_ns: float
    old_ns: float
    ratio: float


def measure(size: str, runs: int) -> Result:
    image = images.SERIES["manyfiles"][size]
    progress(f"eviction on {image.name}")
    samples = lookups.samples_in(run(lookups.program(), "eviction", image.original(), QUERIES, runs))
    ratio = statistics.median(old / new for old, new in zip(samples["old_ns"], samples["new_ns"], strict=True))
    return Result(image.name, ratio=ratio, **{key: statistics.median(values) for key, values in samples.items()})


def tables(results: list[Result]) -> list[Table]:
    header = ["Image", "Records", "Cache", "New handle", "Filled handle", "Filled over new"]
    rows = [
        [
            result.name,
            figure(result.records),
            figure(result.cache_bytes / 1e6, "MB"),
            figure(result.new_ns, "ns"),
            figure(result.old_ns, "ns"),
            f"{result.ratio:.2f}",
        ]
        for result in results
    ]
    return [Table("Time for each query, once the work has moved to another twentieth of the tree.", header, rows)]
