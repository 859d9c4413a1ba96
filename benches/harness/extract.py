"""Getting files out, from a cold disk: `extract` and the FUSE mount beside the kernel's mount."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from . import images
from .host import CACHE, MEMORY, forget, mounted, progress, run, scratch
from .table import Table, figure, times
from .tasks import Command, agree
from .timing import Cost, cost_of, paired

LARGE_FILES = 4

# Each case's peer. The last two are the same program on both sides.
CASES = {
    "extract-tar": "mount, tar c",
    "extract-large": "mount, cp -a",
    "fuse-find": "mount, find",
    "fuse-tar": "mount, tar c",
}


@dataclass(frozen=True)
class Result:
    name: str
    peer: str
    files: int
    ratio: float
    xfslens_seconds: float
    xfslens_megabytes: float | None
    peer_seconds: float


def piped(command: str, *arguments: Path) -> Command:
    """Into a pipe, since tar reads no file when it sees that it writes to /dev/null."""
    return ["bash", "-o", "pipefail", "-c", f"{command} | cat > /dev/null", *arguments]


def tar_of(top: Path) -> Command:
    return piped('tar -cf - -C "$0" .', top)


def find_in(top: Path) -> Command:
    return ["find", top, "-printf", "%i %s %P\\n"]


@contextmanager
def served(xfslens: Path, image: Path) -> Iterator[Path]:
    with scratch(CACHE) as point:
        run(xfslens, "mount", image, point)
        try:
            yield point
        finally:
            run("umount", point)


def cold(image: Path, opened: AbstractContextManager[Path], command: Callable[[Path], Command]) -> Cost:
    """The time counts mounting, but not unmounting."""
    forget(image)
    start = time.perf_counter()
    with opened as top:
        peak = cost_of(*command(top)).megabytes
        return Cost(time.perf_counter() - start, peak)


def small_files(count: int) -> Path:
    known = [image for image in (images.MANY, images.MANY_TENTH) if image.scale == count]
    size = f"{max(320, count * 8 // 1000)}M"
    return (known[0] if known else replace(images.MANY, name=f"many-{count}", size=size, scale=count)).on_disk()


def extract_tar(files: int, xfslens: Path, runs: int) -> Result:
    image = small_files(files)
    listed = run(
        "bash", "-o", "pipefail", "-c", '"$0" extract "$1" --tar -o - | tar -tf - | grep -vc /$', xfslens, image
    )
    agree("the number of files", int(listed), files)
    contest = paired(
        lambda: cold(image, nullcontext(image), lambda _: piped('"$0" extract "$1" --tar -o -', xfslens, image)),
        lambda: cold(image, mounted(image), tar_of),
        runs,
    )
    return result("extract-tar", files, contest.ratio, contest.ours, contest.peer)


def extract_large(megabytes: int, xfslens: Path, runs: int) -> Result:
    """Both sides write to memory, so that neither waits for the other's data to reach the disk."""
    with scratch(CACHE) as folder:
        image = folder / "large.img"
        run("truncate", "-s", f"{megabytes + 512}M", image)
        run("mkfs.xfs", image)
        with mounted(image, writable=True) as root:
            for number in range(LARGE_FILES):
                (root / str(number)).write_bytes(os.urandom(1 << 20) * max(1, megabytes // LARGE_FILES))
        with scratch(MEMORY) as out, mounted(image) as root:
            run(xfslens, "extract", image, "-o", out)
            run("diff", "--recursive", "--brief", root, out)

        def ours() -> Cost:
            with scratch(MEMORY) as out:
                return cold(image, nullcontext(image), lambda _: [xfslens, "extract", image, "-o", out])

        def peer() -> Cost:
            with scratch(MEMORY) as out:
                return cold(image, mounted(image), lambda top: ["cp", "-a", top, out])

        contest = paired(ours, peer, runs)
    return result("extract-large", LARGE_FILES, contest.ratio, contest.ours, contest.peer)


def through_fuse(name: str, files: int, xfslens: Path, runs: int) -> Result:
    image, command = small_files(files), find_in if name == "fuse-find" else tar_of
    with served(xfslens, image) as ours, mounted(image) as theirs:
        agree("what find lists", run(*find_in(ours)) == run(*find_in(theirs)), True)
    contest = paired(
        lambda: cold(image, served(xfslens, image), command), lambda: cold(image, mounted(image), command), runs
    )
    # The peak is that of find or tar, not of the server.
    return replace(result(name, files, contest.ratio, contest.ours, contest.peer), xfslens_megabytes=None)


def result(name: str, files: int, ratio: float, ours: Cost, peer: Cost) -> Result:
    return Result(name, CASES[name], files, ratio, ours.seconds, ours.megabytes, peer.seconds)


def measure(name: str, files: int, megabytes: int, xfslens: Path, runs: int) -> Result:
    """The FUSE cases take a tenth of `files`."""
    progress(name)
    if name == "extract-tar":
        return extract_tar(files, xfslens, runs)
    if name == "extract-large":
        return extract_large(megabytes, xfslens, runs)
    return through_fuse(name, max(1, files // 10), xfslens, runs)


def tables(results: list[Result]) -> list[Table]:
    def row(r: Result) -> list[str]:
        memory = "-" if r.xfslens_megabytes is None else figure(r.xfslens_megabytes, "MB")
        seconds = [figure(r.peer_seconds, "s"), figure(r.xfslens_seconds, "s")]
        return [r.name, f"{r.files:,}", r.peer, *seconds, memory, times(r.ratio)]

    header = ["Job", "Files", "Peer", "Peer's time", "Our time", "Our memory", "Faster"]
    return [Table("Images on disk, with a cold cache.", header, [*map(row, results)])]
