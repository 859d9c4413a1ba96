"""A batch of lookups from Python beside the same from C, through one shared library. See benches/python."""

import array
import itertools
import operator
import random
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path

from . import images
from .host import ROOT, TARGET, Failure, build_release, run, scratch
from .table import Table, figure, times

SIDES = ROOT / "benches/python"


@dataclass(frozen=True)
class Result:
    """Nanoseconds a block, with the answers in new memory and in memory that is reused."""

    name: str
    python_ns: float
    c_ns: float
    python_reused_ns: float
    c_reused_ns: float


def random_blocks(image: Path, count: int) -> bytes:
    printed = run("xfs_db", "-r", "-c", "sb 0", "-c", "print agcount agblocks", image)
    ag_count, ag_blocks = (int(line.split()[-1]) for line in printed.splitlines())
    numbers = array.array("I", random.Random(1).randbytes(8 * count))
    return array.array("I", map(operator.mod, numbers, itertools.cycle((ag_count, ag_blocks)))).tobytes()


def measure(count: int, library: Path | None, runs: int) -> Result:
    library = library or build_release("libxfslens.so", "rustc", "--package=xfs-capi", "--lib", "--crate-type=cdylib")
    image, in_c, in_python = images.MANY.in_memory(), list[list[float]](), list[list[float]]()
    with scratch(TARGET / "compare") as folder:
        (blocks := folder / "blocks").write_bytes(random_blocks(image, count))
        run("cc", "-O2", f"-I{ROOT / 'include'}", SIDES / "lookups.c", library.resolve(), "-o", folder / "lookups")
        python = ["env", f"XFSLENS_LIBRARY={library.resolve()}", f"PYTHONPATH={ROOT / 'python'}", sys.executable]
        for _ in range(runs):
            in_c.append([float(word) for word in run(folder / "lookups", image, blocks, str(count)).split()])
            in_python.append([float(word) for word in run(*python, SIDES / "lookups.py", image, blocks).split()])
    theirs, ours = ([statistics.median(column) for column in zip(*side, strict=True)] for side in (in_c, in_python))
    if ours[0] != theirs[0]:
        raise Failure(f"Python found {ours[0]:.0f} mappings, and C {theirs[0]:.0f}")
    return Result("mappings_at", ours[1], theirs[1], ours[2], theirs[2])


def tables(results: list[Result]) -> list[Table]:
    rows = [
        [name, figure(ours, "ns"), figure(theirs, "ns"), times(ours / theirs)]
        for it in results
        for name, ours, theirs in (
            ("new memory", it.python_ns, it.c_ns),
            ("reused", it.python_reused_ns, it.c_reused_ns),
        )
    ]
    return [Table("A block's owners, in a batch:", ["Answers in", "Python", "C", "Python's time over C's"], rows)]
