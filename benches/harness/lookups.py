"""Lookups in one process: our C ABI beside libxfs, GETFSMAP and a flat array. The C is in benches/lookups."""

import contextlib
import functools
import os
import statistics
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from . import images, libxfs
from .host import ROOT, TARGET, Failure, build_release, mounted, progress, run
from .table import Table, figure, times


@dataclass(frozen=True)
class Case:
    work: str
    image: images.Image


CASES = {
    "rmap-point": Case("point", images.MANY),
    "rmap-shared": Case("point", images.BACKUPS),
    "rmap-scan": Case("scan", images.BACKUPS),
    "refcount": Case("refcount", images.BACKUPS),
    "bmap": Case("bmap", images.BACKUPS),
}


@dataclass(frozen=True)
class Result:
    """After the first five, the fields are the figures that the C program prints.

    `ratio` is that of our quickest call, which for some cases takes a batch of queries.
    """

    name: str
    peer: str
    ratio: float
    single_ratio: float
    iterator_ratio: float | None
    tree_records: float
    answer_records: float
    xfslens_ns: float
    libxfs_ns: float
    xfslens_cpu_ns: float | None = None
    getfsmap_ns: float | None = None
    floor_ns: float | None = None
    floor_two_threads: float | None = None
    miss_ns: float | None = None
    batched_ns: float | None = None
    iterator_ns: float | None = None
    batched_two_threads: float | None = None
    xfslens_two_threads: float | None = None
    xfslens_cold_blocks: float | None = None
    libxfs_cold_blocks: float | None = None


@functools.cache
def program() -> Path:
    peer = libxfs.library()
    # As meson builds it: only when asked for the static library alone does cargo optimise across crates.
    ours = build_release("libxfslens.a", "rustc", "--package=xfs-capi", "--lib", "--crate-type=staticlib")
    output = TARGET / "compare/lookups"
    output.parent.mkdir(exist_ok=True)
    flags = ["-std=gnu11", "-O2", "-g", "-DNDEBUG", "-D_GNU_SOURCE", "-Wall", "-Wextra", f"-I{ROOT / 'include'}"]
    sources = sorted((ROOT / "benches/lookups").glob("*.c"))
    libraries = [str(ours), *peer.link_flags, "-lpthread", "-ldl", "-lm"]
    run(os.environ.get("CC", "cc"), *flags, *peer.compile_flags, *sources, *libraries, "-o", output)
    return output


def samples_in(output: str) -> dict[str, list[float]]:
    samples = defaultdict[str, list[float]](list)
    for key, value in map(str.split, output.splitlines()):
        samples[key].append(float(value))
    return dict(samples)


def measure(name: str, queries: int, runs: int, kernel: bool) -> Result:
    case = CASES[name]
    image, executable = case.image.in_memory(), program()
    progress(name)
    with contextlib.ExitStack() as stack:
        try:
            mountpoint = [stack.enter_context(mounted(image))] if kernel else []
        except Failure as error:
            progress(f"GETFSMAP is left out: {error}")
            mountpoint = []
        output = run(executable, case.work, image, queries, runs, *mountpoint)
    samples = samples_in(output)
    medians = {key: statistics.median(values) for key, values in samples.items()}

    def ratio(side: str) -> float:
        return statistics.median(peer / ours for ours, peer in zip(samples[side], samples["libxfs_ns"], strict=True))

    quickest = "batched_ns" if "batched_ns" in samples else "xfslens_ns"
    peer = f"libxfs {libxfs.library().version}"
    by_iterator = ratio("iterator_ns") if "iterator_ns" in samples else None
    return Result(name, peer, ratio(quickest), ratio("xfslens_ns"), by_iterator, **medians)


def row(result: Result) -> list[str]:
    cold = (result.xfslens_cold_blocks, result.libxfs_cold_blocks)
    return [
        result.name,
        figure(result.tree_records),
        "-" if None in cold else " : ".join(f"{blocks:.1f}" for blocks in cold),
        *(figure(value, "ns") for value in (result.floor_ns, result.getfsmap_ns, result.libxfs_ns)),
        f"{figure(result.batched_ns, 'ns')} batched" if result.batched_ns else figure(result.xfslens_ns, "ns"),
        times(result.ratio),
    ]


def single_row(result: Result) -> list[str]:
    nanoseconds = (result.miss_ns, result.libxfs_ns, result.xfslens_ns)
    cells = [*(figure(value, "ns") for value in nanoseconds), times(result.single_ratio)]
    return [f"single/{result.name}", *cells, times(result.iterator_ratio) if result.iterator_ratio else "-"]


def thread_row(result: Result) -> list[str]:
    gains = (result.floor_two_threads, result.batched_two_threads, result.xfslens_two_threads)
    return [f"threads/{result.name}", *(f"{gain:.2f}x" if gain else "-" for gain in gains)]


def tables(results: list[Result]) -> list[Table]:
    peer = results[0].peer
    header = ["Case", "Records", "Cold blocks", "Floor", "GETFSMAP", peer, "xfslens", "Faster"]
    caption = "Time for each query, or each record of a scan. Blocks read by a cold query are ours : libxfs's."
    for result in results:
        if result.xfslens_cpu_ns:
            caption += f" Our scan uses threads, which together take {figure(result.xfslens_cpu_ns, 'ns')} of CPU time."
    return [
        Table(caption, header, [row(result) for result in results]),
        Table(
            "The batched cases again, with one query in each call.",
            ["Case", "One cache miss", peer, "xfslens", "Faster", "Through an iterator"],
            [single_row(result) for result in results if result.batched_ns],
        ),
        Table(
            "Throughput of two threads on one handle, against one thread. The floor's search is there for scale.",
            ["Case", "Floor", "Batched", "Single"],
            [thread_row(result) for result in results if result.xfslens_two_threads],
        ),
    ]
