"""Making one filesystem from its recipe."""

import contextlib
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from .writer import Writer

# Only for its own test suite does mkfs.xfs make a filesystem under 300 MB or a log under 64 MiB.
TEST_SUITE = ("env", "TEST_DIR=1", "TEST_DEV=1", "QA_CHECK_FS=1")


@dataclass(frozen=True)
class Recipe:
    workload: Callable[[Writer], None] | None
    mib: int
    mkfs: str
    mount: str = ""
    realtime_mib: int = 0
    log_mib: int = 0
    old_kernel: bool = False
    """Many current kernels are built without v4, quotas, realtime devices or case-insensitive names."""
    new_kernel: bool = False
    """Realtime groups and zones need a recent kernel and its xfsprogs."""
    old_data: bool = False
    """Start from a device that is not zeroed."""
    compact: bool = False
    """Wipe the log and the free space, whose leftovers compress badly."""
    v1_inodes: tuple[str, ...] = ()
    xfs_db: tuple[str, ...] = ()
    metadump: tuple[str, str] | None = None
    """The name and options of a metadump. Under the image's own name it takes the image's place."""


@dataclass(frozen=True)
class Devices:
    data: Path
    realtime: Path | None = None
    log: Path | None = None

    @classmethod
    def named(cls, name: str, folder: Path, recipe: Recipe) -> "Devices":
        realtime = folder / f"{name}.rt" if recipe.realtime_mib else None
        return cls(folder / f"{name}.img", realtime, folder / f"{name}.log" if recipe.log_mib else None)

    def tool_arguments(self) -> list[str | Path]:
        return ["-l", self.log, self.data] if self.log else [self.data]


def run(*command: str | Path, stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, text=True, errors="replace", capture_output=True, check=True)
    return done.stdout


@contextlib.contextmanager
def mounted(devices: Devices, options: str) -> Iterator[None]:
    """Makes the filesystem's root the current folder."""
    with contextlib.ExitStack() as undo:
        for option, file in (("rtdev", devices.realtime), ("logdev", devices.log)):
            if file:
                loop = run("losetup", "--find", "--show", file).strip()
                undo.callback(run, "losetup", "--detach", loop)
                options += f",{option}={loop}"
        point = tempfile.mkdtemp()
        undo.callback(os.rmdir, point)
        run("mount", "-t", "xfs", "-o", f"loop,{options}", devices.data, point)
        undo.callback(run, "umount", point)
        undo.enter_context(contextlib.chdir(point))
        yield


def blank(path: Path, mib: int, old_data: bool = False) -> None:
    with path.open("xb") as file:
        if old_data:
            file.write(b"old data" * (mib << 17))
        file.truncate(mib << 20)


def mkfs(recipe: Recipe, devices: Devices) -> str:
    options = recipe.mkfs.split()
    blank(devices.data, recipe.mib, recipe.old_data)
    if devices.realtime:
        blank(devices.realtime, recipe.realtime_mib)
        options += ["-r", f"rtdev={devices.realtime}", "-d", "rtinherit=1"]
    if devices.log:
        blank(devices.log, recipe.log_mib)
        options += ["-l", f"logdev={devices.log}"]
    small = recipe.mib < 300 or "-l size=" in recipe.mkfs
    return run(*(TEST_SUITE if small else ()), "mkfs.xfs", "-K", *options, devices.data)


def as_v1_inode(path: str) -> list[str]:
    """No kernel at hand writes version 1 inodes, so xfs_db moves the link count to where they kept it."""
    info = os.stat(path)
    return [
        f"inode {info.st_ino}",
        "write core.nlinkv2 0",
        "write core.version 1",
        f"write core.nlinkv1 {info.st_nlink}",
    ]


def build(recipe: Recipe, devices: Devices) -> None:
    report = mkfs(recipe, devices)
    edits = list(recipe.xfs_db)
    if recipe.workload:
        with mounted(devices, recipe.mount):
            recipe.workload(Writer(reflink="reflink=1" in report))
            edits += [command for path in recipe.v1_inodes for command in as_v1_inode(path)]
    if recipe.compact:
        with mounted(devices, recipe.mount):
            run("fstrim", ".")
        edits.append("uuid rewrite")  # formats the log anew
    if edits:
        run("xfs_db", "-x", *devices.tool_arguments(), stdin="\n".join(edits) + "\n")


def dump_metadata(recipe: Recipe, devices: Devices) -> None:
    if recipe.metadump:
        name, options = recipe.metadump
        run("xfs_metadump", "-a", "-o", *options.split(), devices.data, devices.data.with_name(f"{name}.metadump"))
        if name == devices.data.stem:
            devices.data.unlink()
