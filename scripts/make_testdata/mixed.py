"""A little of everything: each form of directory, attribute fork and extent map, and many ways to share."""

import fcntl
import os
import stat
import struct
import subprocess
from dataclasses import dataclass

from .writer import Writer

XFS_IOC_GOINGDOWN, LOGFLUSH = 0x8004587D, 1

ODD_NAMES = [
    *("café", "cafe\u0301", "日本語", "Case", "case", "a b", "-rf", "tab\there", "new\nline", "back\\slash"),
    *('quo"te', "\x1b[31mred", "<b>&amp;", "=1+1", "n" * 255, "131", os.fsdecode(b"latin1-\xe9\xff")),
]


@dataclass(frozen=True)
class Scale:
    directory_sizes: tuple[int, ...]
    extent_counts: tuple[int, ...]
    backup_blocks: int
    backup_changes: int
    hot_references: int
    stairs: int
    wide_blocks: int
    pieces: int
    copy_blocks: int


# Short-form, block, leaf and node directories; extent counts either side of each in-inode limit, then deep.
FULL = Scale((3, 25, 150, 2500), (9, 10, 21, 22, 300, 2500), 1500, 60, 700, 400, 2000, 600, 300)
LIGHT = Scale((3, 25, 150), (9, 10, 21, 22, 300), 100, 8, 200, 20, 100, 40, 20)


def names(w: Writer, scale: Scale) -> None:
    for count in scale.directory_sizes:
        for i in range(count):
            w.touch(f"dirs/{count}/entry-{i:05}-{'x' * w.rng.randrange(40)}", i % 7 == 0)
    if scale is FULL:  # leaves gaps in directory blocks and inode chunks
        for name in os.listdir("dirs/2500"):
            if w.rng.random() < 0.3:
                os.unlink(f"dirs/2500/{name}")
    for name in ODD_NAMES:
        w.touch(f"names/{name}", 1)
    w.touch("deep/" + "d/" * 60 + "leaf", 2)
    w.touch("links/original", 3)
    os.link("links/original", "links/second")
    os.link("links/original", "names/third")
    targets = {
        "short": "original",
        "dangling": "/no/such",
        "loop": "loop",
        "long": "t" * 600,
        "longest": "u/" * 511 + "v",
    }
    for name, target in targets.items():
        os.symlink(target, f"links/{name}")
    os.mkfifo("links/fifo")
    os.mknod("links/device", stat.S_IFCHR | 0o600, os.makedev(1, 3))


def attributes(w: Writer) -> None:
    for name, count, size in (("inline", 2, 8), ("leaf", 12, 40), ("node", 600, 60), ("remote", 40, 5000)):
        with w.file(f"attrs/{name}") as fd:
            for i in range(count):
                os.setxattr(fd, f"user.key{i}", (b"%d " % i * size)[:size])
                if name == "remote":  # interleaved data fragments the attribute fork into a B+tree
                    w.write(fd, 2 * i, 1)
                    os.fsync(fd)
    w.touch("attrs/largest")
    os.setxattr("attrs/largest", "user.big", b"\xff\x00" * 32768)
    os.setxattr("attrs/largest", "trusted.empty", b"")


def layouts(w: Writer, scale: Scale) -> None:
    w.touch("files/empty")
    with w.file("files/odd-size", 2) as fd:
        os.ftruncate(fd, w.block_size + 77)
    with w.file("files/hole-at-end", 3) as fd:
        os.ftruncate(fd, 40 * w.block_size)
    with w.file("files/far", 1) as fd:
        w.write(fd, (1 << 42) // w.block_size, 2)
    with w.file("files/preallocated") as fd:
        os.posix_fallocate(fd, 0, 200 * w.block_size)
        w.write(fd, 50, 10)
    for extents in scale.extent_counts:
        w.scatter(f"files/extents-{extents}", extents)
    with w.file("files/dated", 1) as fd:
        os.utime(fd, ns=(0, -86400 * 10**9 + 5))


def sharing(w: Writer, scale: Scale) -> None:
    w.backups(scale.backup_blocks, 8, scale.backup_changes)
    w.hot_block("shared/hot", scale.hot_references)
    longest = scale.stairs + 125
    with w.file("shared/stairs/base", longest) as base:  # nested intervals with one start
        for i in range(1, scale.stairs):
            with w.file(f"shared/stairs/{i}") as fd:
                w.share(base, 0, fd, 0, longest - i)
    with w.file("shared/wide", scale.wide_blocks) as wide, w.file("shared/pieces") as fd:
        for i in range(scale.pieces):  # one long record over many short ones
            w.share(wide, w.rng.randrange(scale.wide_blocks - 10), fd, 10 * i, w.rng.randint(1, 8))
    for copy in "abc":  # equal contents, not yet shared
        with w.file(f"copies/{copy}") as fd, open("backups/gen000", "rb") as source:
            os.write(fd, source.read(scale.copy_blocks * w.block_size + 5))


def full(w: Writer, scale: Scale = FULL) -> None:
    names(w, scale)
    attributes(w)
    layouts(w, scale)
    if w.reflink:
        sharing(w, scale)


def light(w: Writer) -> None:
    full(w, LIGHT)


def crashed(w: Writer) -> None:
    """Stops with a copy-on-write staged, an open file unlinked and the log not yet replayed."""
    full(w)
    with w.file("orphan", 4) as orphan, w.file("backups/gen001") as staged:
        os.unlink("orphan")
        os.fsync(orphan)
        w.write(staged, 700, 1)
        os.fsync(staged)
        for step in ("-f", "-u"):  # all of the above reaches its home blocks
            subprocess.run(["xfs_freeze", step, "."], check=True)
        with w.file("only-in-the-log", 2) as fd:
            os.fsync(fd)
        fcntl.ioctl(staged, XFS_IOC_GOINGDOWN, struct.pack("I", LOGFLUSH))
