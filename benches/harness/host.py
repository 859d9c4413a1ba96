"""Places on this machine, and running programs on it."""

import contextlib
import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
MEMORY = Path(os.environ.get("XFSLENS_BENCH_MEMORY", "/dev/shm/xfslens-bench"))
CACHE = Path(os.environ.get("XFSLENS_BENCH_CACHE", Path.home() / ".cache/xfslens-bench"))

Word = str | int | Path


class Failure(Exception):
    """The comparison cannot go on, for the reason given."""


def progress(message: str) -> None:
    print(f"[{message}]", file=sys.stderr, flush=True)


def run(*command: Word, cwd: Path | None = None, keep_output: bool = True) -> str:
    """Run a command to its end and return its standard output."""
    words = [str(word) for word in command]
    stdout = subprocess.PIPE if keep_output else subprocess.DEVNULL
    try:
        done = subprocess.run(
            words, cwd=cwd, stdin=subprocess.DEVNULL, stdout=stdout, stderr=subprocess.PIPE, errors="replace"
        )
    except FileNotFoundError as error:
        raise Failure(f"{error.filename} is missing; docs/performance.md lists what to install") from error
    if done.returncode != 0:
        last_words = (done.stdout or "")[-1000:] + done.stderr[-3000:]
        raise Failure(f"{shlex.join(words)[:300]} ended with status {done.returncode}:\n{last_words}")
    return done.stdout or ""


def build_release(product: str, *cargo_command: str) -> Path:
    """Bring a file of the release build up to date."""
    progress(f"building {product}")
    run("cargo", *cargo_command, "--release", cwd=ROOT)
    return TARGET / "release" / product


@contextlib.contextmanager
def scratch(parent: Path) -> Iterator[Path]:
    parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=parent, prefix="scratch-") as folder:
        yield Path(folder)


@contextlib.contextmanager
def mounted(image: Path, writable: bool = False) -> Iterator[Path]:
    """Mount an image. Copies of an image have its UUID, hence `nouuid`."""
    point = Path(tempfile.mkdtemp(prefix="xfslens-bench-"))
    try:
        run("mount", "-t", "xfs", "-o", f"loop,nouuid,{'rw' if writable else 'ro'}", image, point)
        try:
            yield point
        finally:
            run("umount", point)
    finally:
        point.rmdir()


def forget(file: Path) -> None:
    """Drop one file from the page cache."""
    with file.open("rb") as opened:
        os.fsync(opened.fileno())
        os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def describe() -> str:
    """The hardware and kernel, in a line."""
    cpu = next((line for line in run("lscpu").splitlines() if line.startswith("Model name:")), ":unknown CPU")
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    virtual = " in a virtual machine" if "hypervisor" in Path("/proc/cpuinfo").read_text() else ""
    cores = len(os.sched_getaffinity(0))
    kernel = os.uname().release.partition("-")[0]
    return f"{cores} cores of {cpu.partition(':')[2].strip()}{virtual}, {memory:.0f} GiB, Linux {kernel}"
