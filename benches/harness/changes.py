"""Finding a few changes among many files, beside mounting both states and asking rsync."""

import json
import os
import random
import time
from dataclasses import dataclass
from pathlib import Path

from .host import CACHE, MEMORY, Failure, mounted, progress, run, scratch
from .images import SERIES
from .table import Table, figure, times
from .timing import Cost, cost_of, paired


@dataclass(frozen=True)
class Result:
    name: str
    peer: str
    files: int
    changes: int
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float
    peer_seconds: float
    peer_megabytes: float


def make_changes(root: Path, files: int, count: int) -> set[tuple[str, str]]:
    """Spreads them evenly over the kinds and at random over the directories. Returns each as its kind and path."""
    made = set[tuple[str, str]]()
    for turn, number in enumerate(random.Random(1).sample(range(files), count)):
        path = f"/{number // 10000}/{number // 100 % 100}/file-{number}"
        file, kind = Path(f"{root}{path}"), ["modified", "added", "removed", "renamed", "metadata"][turn % 5]
        if kind == "modified":
            with file.open("r+b") as opened:
                opened.write(b"changed")
        elif kind == "added":
            Path(f"{file}.new").write_bytes(b"new")
        elif kind == "removed":
            file.unlink()
        elif kind == "renamed":
            os.rename(file, f"{file}.new")
        else:
            file.chmod(0o400)
        made.add((kind, f"{path}.new" if kind in ("added", "renamed") else path))
    return made


def measure(size: str, count: int, xfslens: Path, runs: int) -> Result:
    """Both sides read from memory. The large images lie on disk, and are cached as far as memory allows."""
    image = SERIES["manyfiles"][size]
    old, files = image.original(), image.scale
    with scratch(CACHE if image.large else MEMORY) as folder:
        new = folder / "new.img"
        progress(f"making {count:,} changes among {files:,} files")
        run("cp", old, new)
        with mounted(new, writable=True) as root:
            made = make_changes(root, files, count)
        rows = map(json.loads, run(xfslens, "changes", old, new, "--json").splitlines())
        if {(row["change"], row["path"]) for row in rows if row["type"] != "dir"} != made:
            raise Failure("xfslens lists other changes than were made")

        def ours() -> Cost:
            return cost_of(xfslens, "changes", old, new, "--ranges")

        def peer() -> Cost:
            """The mounts are timed, but not the unmounts, in which the kernel lets go of every inode."""
            start = time.perf_counter()
            with mounted(old) as before, mounted(new) as after:
                megabytes = cost_of("rsync", "-an", "--delete", f"{after}/", before).megabytes
                return Cost(time.perf_counter() - start, megabytes)

        contest = paired(ours, peer, runs)
    costs = (contest.ours.seconds, contest.ours.megabytes, contest.peer.seconds, contest.peer.megabytes)
    case = "changes" if size == "full" else f"{size}/changes"
    return Result(case, "mount, rsync -an", files, count, contest.ratio, *costs)


def tables(results: list[Result]) -> list[Table]:
    def row(r: Result) -> list[str]:
        costs = [figure(r.peer_seconds, "s"), figure(r.xfslens_seconds, "s"), figure(r.xfslens_megabytes, "MB")]
        return [r.name, f"{r.changes:,}", f"{r.files:,}", *costs, times(r.ratio)]

    header = ["Job", "Changes", "Files", "Peer's time", "Our time", "Our memory", "Faster"]
    return [Table("`changes --ranges` beside mounting both and `rsync -an --delete`.", header, list(map(row, results)))]
