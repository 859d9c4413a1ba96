"""Random operations from several processes, in the manner of fsstress."""

import contextlib
import ctypes
import fcntl
import os
import random
import signal
import stat
import struct
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

FICLONERANGE = 0x4020940D
XFS_IOC_EXCHANGE_RANGE = 0x40285881
XFS_IOC_GOINGDOWN = 0x8004587D
WITHOUT_LOG_FLUSH = 2
# Allocate, allocate past the end, punch, collapse, zero, insert, unshare.
FALLOCATE_MODES = (0x0, 0x1, 0x3, 0x8, 0x10, 0x20, 0x40)
KEEP_SIZE, PUNCH = 0x1, 0x3
WORKERS = 4
MAX_FILES = 120
FILE_BLOCKS = 48

libc = ctypes.CDLL(None)


def allocate(fd: int, mode: int, offset: int, length: int) -> None:
    libc.fallocate(fd, mode, ctypes.c_int64(offset), ctypes.c_int64(length))


def scatter(fd: int, length: int, piece: int) -> None:
    """Leaves a file with every other piece of its first `length` bytes."""
    allocate(fd, KEEP_SIZE, 0, length)
    for offset in range(0, length, 2 * piece):
        allocate(fd, PUNCH, offset, piece)


def scatter_free_space(root: Path) -> None:
    """Leaves no room for a directory block of 8 KiB in one piece, and spare inodes to work with."""
    (root / "spare").mkdir()
    for index in range(512):
        os.mknod(root / f"spare/{index}")
    for index in (index for index in range(512) if index % 32):
        os.unlink(root / f"spare/{index}")
    with (root / "spare/sieve").open("wb") as sieve, (root / "spare/rest").open("wb") as rest:
        space = os.statvfs(root)
        scatter(sieve.fileno(), space.f_bavail * space.f_bsize - (1 << 20), 7 << 10)
        # The reserves are free too, and in large pieces.
        allocate(rest.fileno(), KEEP_SIZE, 0, 30 << 20)


class Worker:
    """Its operations often fail, as the others change the same files."""

    def __init__(self, root: Path, seed: int, swapping: bool) -> None:
        self.swapping = swapping
        self.root, self.random = root, random.Random(seed)
        self.block = os.statvfs(root).f_bsize
        self.files = [path for path in root.glob("d*/*") if path.name[0] == "f"]
        self.held: list[int] = []
        self.open_files = contextlib.ExitStack()

    def new_path(self, prefix: str) -> Path:
        folder = self.root / f"d{min(self.random.randrange(8), self.random.randrange(8))}"
        folder.mkdir(exist_ok=True)
        return folder / f"{prefix}{self.random.getrandbits(24):x}{'x' * self.random.choice([0, 5, 40, 200])}"

    def open(self, path: Path | None = None, flags: int = 0) -> int:
        fd = os.open(path or self.random.choice(self.files), os.O_RDWR | flags)
        self.open_files.callback(os.close, fd)
        return fd

    def blocks(self, most: int = FILE_BLOCKS) -> int:
        return self.random.randint(1, most) * self.block

    def take(self) -> Path:
        return self.files.pop(self.random.randrange(len(self.files)))

    def create(self) -> None:
        if len(self.files) > MAX_FILES:
            self.take().unlink()
        self.files.append(path := self.new_path("f"))
        os.write(self.open(path, os.O_CREAT), self.data())

    def data(self) -> bytes:
        return self.random.randbytes(8) * self.random.randrange(self.block // 2)

    def write(self) -> None:
        fd = self.open()
        os.pwrite(fd, self.data(), self.random.randrange(self.blocks()))
        if self.random.random() < 0.5:
            os.fsync(fd)

    def fragment(self, path: Path | None = None) -> None:
        """Enough extents for a tree, and scattered free space once the file goes."""
        scatter(self.open(path, os.O_CREAT), 2 * FILE_BLOCKS * self.block, self.block)

    def fallocate(self) -> None:
        allocate(self.open(), self.random.choice(FALLOCATE_MODES), self.blocks(16), self.blocks(8))

    def truncate(self) -> None:
        os.ftruncate(self.open(), self.random.randrange(self.blocks()))

    def clone(self) -> None:
        source = self.open()
        length = min(self.blocks(), os.fstat(source).st_size // self.block * self.block)
        fcntl.ioctl(self.open(), FICLONERANGE, struct.pack("qQQQ", source, 0, length, self.blocks(16)))

    def exchange(self) -> None:
        whole_files = struct.pack("iIQQQQ", self.open(), 0, 0, 0, 0, 1)
        fcntl.ioctl(self.open(), XFS_IOC_EXCHANGE_RANGE, whole_files)

    def swap_forks(self) -> None:
        """As xfs_fsr does."""
        paths = [self.new_path("f"), self.new_path("f")]
        self.files += paths
        for path in paths:
            self.fragment(path)
            os.truncate(path, 2 * FILE_BLOCKS * self.block)
        subprocess.run(["xfs_io", "-c", f"swapext {paths[0]}", paths[1]], capture_output=True)

    def rename(self) -> None:
        target = self.random.choice([self.new_path("f"), self.random.choice(self.files)])
        self.files.append(self.take().rename(target))

    def link(self) -> None:
        os.link(self.random.choice(self.files), path := self.new_path("f"))
        self.files.append(path)

    def unlink(self) -> None:
        path = self.take()
        if self.random.random() < 0.2:
            self.held.append(os.open(path, os.O_RDONLY))
        path.unlink()

    def special(self) -> None:
        self.new_path("s").symlink_to("t" * self.random.choice([10, 200, 1000]))
        os.mknod(self.new_path("c"), stat.S_IFCHR | 0o600, os.makedev(self.random.randrange(256), 7))

    def crowd(self) -> None:
        """Makes or removes a directory that takes several blocks, and whole chunks of inodes."""
        folder = self.root / f"crowd{self.random.randrange(2)}"
        if folder.exists():
            for name in os.listdir(folder):
                (folder / name).unlink()
            folder.rmdir()
        else:
            folder.mkdir()
            for index in range(self.random.randrange(150)):
                os.mknod(folder / f"{index}{'n' * 150}")

    def attribute(self) -> None:
        path, name = self.random.choice(self.files), f"user.{self.random.randrange(6)}"
        if self.random.random() < 0.2:
            os.removexattr(path, name)
        else:
            os.setxattr(path, name, self.random.randbytes(1) * self.random.choice([3, 60, 700, 9000]))

    def chown(self) -> None:
        os.fchown(self.open(), self.random.randrange(100), self.random.randrange(100))

    def fsync(self) -> None:
        os.fsync(self.open())

    def step(self) -> None:
        weights: dict[Callable[[], None], float] = {
            **dict.fromkeys([self.create, self.write, self.clone, self.fsync, self.attribute], 10),
            **dict.fromkeys([self.fallocate, self.truncate, self.rename, self.unlink], 5),
            **dict.fromkeys([self.link, self.chown, self.exchange], 3),
            **dict.fromkeys([self.fragment, self.special], 1),
            self.crowd: 0.4,
            self.swap_forks: 0.4 * self.swapping,
        }
        with contextlib.suppress(OSError, IndexError, ValueError), self.open_files:
            self.random.choices(list(weights), list(weights.values()))[0]()


def in_child(work: Callable[[], object]) -> int:
    if child := os.fork():
        return child
    try:
        work()
    finally:
        os._exit(0)


def force_log(root: Path) -> None:
    """Ends checkpoints as often as it can, ahead of the workers, so that some end in the middle of an operation."""
    os.nice(-10)
    fd = os.open(root / "forcer", os.O_CREAT)
    while True:
        os.utime(fd)
        os.fsync(fd)
        time.sleep(0.0005)


def run_load(
    root: Path, seed: int, operations: int, *, crash: bool, forcing: bool = False, swapping: bool = False
) -> None:
    """With `crash`, the first worker to finish its `operations` cuts the filesystem off from its disk."""

    def work(index: int) -> None:
        worker, top = Worker(root, seed * WORKERS + index, swapping), os.open(root, os.O_RDONLY)
        for _ in range(operations):
            worker.step()
        if crash:
            fcntl.ioctl(top, XFS_IOC_GOINGDOWN, struct.pack("I", WITHOUT_LOG_FLUSH))

    forcers = [in_child(partial(force_log, root)) for _ in range(2 * forcing)]
    for worker in [in_child(partial(work, index)) for index in range(WORKERS)]:
        os.waitpid(worker, 0)
    for forcer in forcers:
        os.kill(forcer, signal.SIGKILL)
        os.waitpid(forcer, 0)
