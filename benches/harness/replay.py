"""Opening and listing a crashed filesystem, beside the kernel mounting a copy of it."""

import collections
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path

from .host import MEMORY, Failure, mounted, progress, run, scratch
from .table import Table, figure, times
from .timing import Cost, cost_of, paired

FOLDERS = 64
FILES_KEPT = 100_000
FILES_PER_SYNC = 16
PATIENCE_SECONDS = 600


@dataclass(frozen=True)
class Result:
    name: str
    peer: str
    files: int
    log_bytes: int
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float
    peer_seconds: float


def dirty_bytes(root: Path, log_size: int) -> int:
    device = root.stat().st_dev
    name = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}").resolve().name
    head, tail = (
        int(Path(f"/sys/fs/xfs/{name}/log/log_{end}_lsn").read_text().split(":")[1]) for end in ("head", "tail")
    )
    return (head - tail) * 512 % log_size


def make_image(image: Path, wanted: int) -> int:
    """Works like a mail spool until `wanted` bytes of the log are dirty, then crashes. Returns how many are."""
    log_size = min(max(4 * wanted, 64 << 20), 2000 << 20)
    run("truncate", "-s", "16G", image)
    run("mkfs.xfs", "-m", "rmapbt=1", "-l", f"size={log_size}", image)
    with mounted(image, writable=True) as root:
        for folder in range(FOLDERS):
            (root / str(folder)).mkdir()
        files, made, deadline = collections.deque[str](), 0, time.monotonic() + PATIENCE_SECONDS
        while (dirty := dirty_bytes(root, log_size)) < wanted:
            if time.monotonic() > deadline:
                raise Failure("the kernel writes the metadata home faster than the log fills")
            for index in range(FILES_PER_SYNC):
                made += 1
                files.append(f"{root}/{made % FOLDERS}/message-{made}")
                with open(files[-1], "wb", buffering=0) as file:
                    os.posix_fallocate(file.fileno(), 0, 4096)
                    if index == FILES_PER_SYNC - 1:
                        os.fsync(file.fileno())
                if len(files) > FILES_KEPT:
                    os.unlink(files.popleft())
        run("xfs_io", "-x", "-c", "shutdown -f", root)
    return dirty


def measure(mebibytes: int, xfslens: Path, runs: int) -> Result:
    with scratch(MEMORY) as folder:
        image, copy = folder / "crashed.img", folder / "copy.img"
        progress(f"making an image with {mebibytes} MiB of dirty log")
        log_bytes = make_image(image, mebibytes << 20)
        names = run(xfslens, "ls", "-R", image, "--json").splitlines()
        our_paths = sorted(json.loads(row)["path"] for row in names)

        def ours() -> Cost:
            return cost_of(xfslens, "ls", "-R", image)

        def peer() -> Cost:
            """Only the mount is timed: not the copy, the listing or the unmount."""
            run("cp", "--sparse=auto", image, copy)
            start = time.perf_counter()
            with mounted(copy, writable=True) as root:
                cost = Cost(time.perf_counter() - start, 0)
                paths = sorted(run("find", root, "-mindepth", "1", "-printf", "/%P\\n").splitlines())
            copy.unlink()
            if paths != our_paths:
                raise Failure(f"the kernel lists {len(paths)} names and xfslens {len(our_paths)}, or other ones")
            return cost

        contest = paired(ours, peer, runs)
    costs = (contest.ours.seconds, contest.ours.megabytes, contest.peer.seconds)
    return Result("replay", "mount", len(our_paths), log_bytes, contest.ratio, *costs)


def tables(results: list[Result]) -> list[Table]:
    [r] = results
    header = ["Job", "Peer", "Peer's time", "Our time", "Our memory", "Faster"]
    costs = [figure(r.peer_seconds, "s"), figure(r.xfslens_seconds, "s"), figure(r.xfslens_megabytes, "MB")]
    caption = f"{figure(r.log_bytes / 1e6, 'MB')} of dirty log, and {r.files:,} names after the replay."
    return [Table(caption, header, [[r.name, r.peer, *costs, times(r.ratio)]])]
