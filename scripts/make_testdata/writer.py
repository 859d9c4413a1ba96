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
        for first in range(0, count, 1024):
            stamps = range(self.stamp + first, self.stamp + min(count, first + 1024))
            data = b"".join((b"%011d\n" % stamp).ljust(self.block_size, b"\0") for stamp in stamps)
            os.pwrite(fd, data, (block + first) * self.block_size)
        self.stamp += count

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

    def backups(self, blocks: int, generations: int, changes: int) -> None:
        """Each generation clones the last and overwrites a little."""
        self.touch("backups/gen000", blocks)
        for generation in range(1, generations):
            path = f"backups/gen{generation:03}"
            self.clone(f"backups/gen{generation - 1:03}", path)
            with self.file(path) as fd:
                for _ in range(changes):
                    self.write(fd, self.rng.randrange(blocks - 4), self.rng.randint(1, 4))
                os.fsync(fd)

    def hot_block(self, path: str, references: int) -> None:
        """One block mapped many times by one file, as deduplication leaves it."""
        with self.file(path, 1) as fd:
            done = 1
            while done < references:
                count = min(done, references - done)
                self.share(fd, 0, fd, done, count)
                done += count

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
