"""File operations on a mounted image, in filesystem blocks and relative to the current folder."""

import contextlib
import fcntl
import os
import random
import re
import struct
import subprocess
from collections.abc import Iterator

FICLONE, FICLONERANGE = 0x40049409, 0x4020940D


class Writer:
    def __init__(self, reflink: bool) -> None:
        self.reflink = reflink
        self.rng = random.Random(1)
        self.block_size = os.statvfs(".").f_bsize
        self.stamp = 0

    def write(self, fd: int, block: int, count: int) -> None:
        """Every block starts with a number of its own, so a misplaced read shows."""
        data = b"".join((b"%011d\n" % (self.stamp + i)).ljust(self.block_size, b"\0") for i in range(count))
        self.stamp += count
        os.pwrite(fd, data, block * self.block_size)

    @contextlib.contextmanager
    def file(self, path: str, blocks: int = 0) -> Iterator[int]:
        os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
        fd = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        try:
            self.write(fd, 0, blocks)
            yield fd
        finally:
            os.close(fd)

    def touch(self, path: str, blocks: int = 0) -> None:
        with self.file(path, blocks):
            pass

    def scatter(self, path: str, extents: int) -> None:
        """A file of one-block extents with holes between."""
        with self.file(path) as fd:
            os.ftruncate(fd, 2 * extents * self.block_size)
            for i in range(extents):
                self.write(fd, 2 * i, 1)
            os.fsync(fd)

    def clone(self, source: str, copy: str) -> None:
        with self.file(source) as old, self.file(copy) as new:
            fcntl.ioctl(new, FICLONE, old)

    def share(self, source: int, source_block: int, copy: int, copy_block: int, count: int) -> None:
        in_bytes = (blocks * self.block_size for blocks in (source_block, count, copy_block))
        fcntl.ioctl(copy, FICLONERANGE, struct.pack("qQQQ", source, *in_bytes))

    def punch_runs(self, path: str, length: int, period: int) -> None:
        """Frees each extent of up to `length` blocks, and of longer ones `length` blocks in every `period`."""
        script, size = "", self.block_size
        for first, last in re.findall(
            r"\[(\d+)\.\.(\d+)\]: \d", subprocess.check_output(["xfs_bmap", path], text=True)
        ):
            start, end = int(first) * 512, (int(last) + 1) * 512
            if end - start <= length * size:
                script += f"fpunch {start} {end - start}\n"
            else:
                for run in range(start + size, end - size, period * size):
                    script += f"fpunch {run} {min(length * size, end - size - run)}\n"
        subprocess.run(["xfs_io", path], input=script, text=True, capture_output=True, check=True)
