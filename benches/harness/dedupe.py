"""Deduplicating two copies of a real directory tree, beside mounting the image and running duperemove."""

import os
import shutil
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .host import MEMORY, Failure, mounted, progress, run, scratch
from .table import Table, figure, times
from .tasks import xfs_db
from .timing import Cost, cost_of, paired


@dataclass(frozen=True)
class Result:
    name: str
    peer: str
    files: int
    tree_bytes: int
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float
    peer_seconds: float
    peer_megabytes: float
    xfslens_saved_bytes: int
    peer_saved_bytes: int


def first_files(tree: Path, limit: int) -> Iterator[Path]:
    """The tree's regular files in name order, until they hold `limit` bytes."""
    for folder, subfolders, names in os.walk(tree):
        subfolders.sort()
        for file in (Path(folder, name) for name in sorted(names)):
            if file.is_file() and not file.is_symlink():
                yield file
                limit -= file.stat().st_size
                if limit <= 0:
                    return


def make_image(image: Path, tree: Path, files: list[Path], size: int) -> None:
    run("truncate", "-s", size, image)
    run("mkfs.xfs", "-m", "rmapbt=1,reflink=1", image)
    with mounted(image, writable=True) as root:
        for copy in ("a", "b"):
            for file in files:
                destination = root / copy / file.relative_to(tree)
                destination.parent.mkdir(parents=True, exist_ok=True)
                # Not a call that copies whole files, which the kernel may turn into sharing.
                with file.open("rb") as source, destination.open("wb") as sink:
                    shutil.copyfileobj(source, sink)


def free_bytes(image: Path) -> int:
    blocks, block_size = run(*xfs_db(image, "sb 0", "print fdblocks blocksize")).split()[2::3]
    return int(blocks) * int(block_size)


def confirm(original: Path, deduplicated: Path) -> None:
    run("xfs_repair", "-n", "-f", deduplicated)
    with mounted(original) as before, mounted(deduplicated) as after:
        run("diff", "--recursive", "--brief", before, after)


def measure(tree: Path, megabytes: int, xfslens: Path, runs: int) -> Result:
    files = list(first_files(tree, megabytes * 10**6))
    if not files:
        raise Failure(f"{tree} holds no files")
    tree_bytes = sum(file.stat().st_size for file in files)
    our_savings, peer_savings = list[int](), list[int]()
    with scratch(MEMORY) as folder:
        image, out = folder / "copies.img", folder / "out.img"
        progress(f"making an image with two copies of {len(files):,} files from {tree}")
        make_image(image, tree, files, size=3 * (tree_bytes + 4096 * len(files)) + 2**29)
        free_before = free_bytes(image)

        def ours() -> Cost:
            progress("xfslens dedupe")
            cost = cost_of(xfslens, "dedupe", image, "-o", out)
            if not our_savings:
                confirm(image, out)
            our_savings.append(free_bytes(out) - free_before)
            out.unlink()
            return cost

        def peer() -> Cost:
            """duperemove works in place, so making its copy is not counted, while making ours is."""
            progress("duperemove")
            run("cp", "--sparse=auto", image, out)
            start = time.perf_counter()
            with mounted(out, writable=True) as root:
                peak = cost_of("duperemove", "-dr", root).megabytes
            cost = Cost(time.perf_counter() - start, peak)
            peer_savings.append(free_bytes(out) - free_before)
            out.unlink()
            return cost

        contest = paired(ours, peer, runs)
    costs = (contest.ours.seconds, contest.ours.megabytes, contest.peer.seconds, contest.peer.megabytes)
    savings = (min(our_savings), max(peer_savings))
    version = run("duperemove", "--version").strip()
    return Result("dedupe", version, len(files), tree_bytes, contest.ratio, *costs, *savings)


def tables(results: list[Result]) -> list[Table]:
    def cells(saved: int, seconds: float, megabytes: float) -> list[str]:
        return [figure(saved / 1e6, "MB"), figure(seconds, "s"), figure(megabytes, "MB")]

    [r] = results
    header = ["Job", "Peer saves", "Peer's time", "Peer's memory", "We save", "Our time", "Our memory"]
    peer = cells(r.peer_saved_bytes, r.peer_seconds, r.peer_megabytes)
    ours = cells(r.xfslens_saved_bytes, r.xfslens_seconds, r.xfslens_megabytes)
    caption = f"Two copies of {r.files:,} files, {figure(r.tree_bytes / 1e6, 'MB')} each, beside {r.peer}."
    return [Table(caption, [*header, "Faster"], [[r.name, *peer, *ours, times(r.ratio)]])]
