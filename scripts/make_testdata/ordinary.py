"""Nothing exotic, yet each of these has broken some reader of XFS."""

import contextlib
import itertools
import os
import shutil
import stat
import subprocess
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from .writer import Writer


def link_all(w: Writer, folder: str, names: Iterable[str]) -> None:
    """Entries that cost no inodes. Neighbours name different ones, so a lookup that lands beside its mark shows."""
    os.makedirs(folder, exist_ok=True)
    for i, name in enumerate(names):
        target = f"targets/{i % 61}"
        if not os.path.exists(target):
            w.touch(target)
        os.link(target, f"{folder}/{name}")


def colliding(count: int) -> list[str]:
    """The name hash rotates by 7 bits a byte, so equal bytes 32 places apart cancel."""
    return [f"{i:04}{'-' * 28}{i:04}" for i in range(count)]


def directory_sizes(w: Writer) -> None:
    for size in range(401):
        link_all(w, f"sizes/{size}", (f"e{i}" for i in range(size)))
    # One hash over several leaves. It is kept out of `everything` since xfs_repair 6.1 takes it for damage.
    with w.file("colliding-attributes") as fd:
        for name in colliding(300):
            os.setxattr(fd, f"user.{name}", name[:4].encode())


def directories(w: Writer) -> None:
    link_all(w, "lengths/together", ("n" * length for length in range(1, 256)))
    for length in range(1, 256):  # in the inode, where the second entry's place depends on the first's length
        link_all(w, f"lengths/{length}", ("n" * length, "z"))

    names = [f"{i:04}-{'x' * 50}" for i in range(1200)]
    link_all(w, "holes", names)
    for i, name in enumerate(names):
        if i < 5 or 200 <= i < 500 or 800 <= i < 950 or i % 50 >= 35:
            os.unlink(f"holes/{name}")
    for kept in (0, 3, 30, 150):
        link_all(w, f"shrunk/{kept}", names)
        for name in names[kept:]:
            os.unlink(f"shrunk/{kept}/{name}")

    for count in (20, 200, 1100):  # one block, one leaf, and one hash over several leaves
        link_all(w, f"collisions/{count}", ["before", *colliding(count), "zz-after"])


def attribute_forks(w: Writer) -> None:
    w.touch("forks/attributes-then-tree")
    os.setxattr("forks/attributes-then-tree", "user.first", b"1" * 100)
    w.scatter("forks/attributes-then-tree", 300)
    w.scatter("forks/tree-then-attributes", 300)
    os.setxattr("forks/tree-then-attributes", "user.last", b"2" * 100)
    os.setxattr("forks/tree-then-attributes", "security.label", b"3")
    for name, count, extents in (("inline", 1, 1), ("leaf", 12, 1), ("node", 200, 1), ("beside-tree", 12, 100)):
        path = f"emptied/{name}"
        w.scatter(path, extents)
        for i in range(count):
            os.setxattr(path, f"user.key{i}", b"v" * 40)
        for i in range(count):
            os.removexattr(path, f"user.key{i}")


def symlinks(folder: str) -> None:
    os.mkdir(folder)
    for length in (300, 800, 1023):
        os.symlink("".join(f"{i:03}/" for i in range(256))[:length], f"{folder}/{length}")


def special_files(w: Writer) -> None:
    os.mkdir("types")
    for name, kind in {
        "block": stat.S_IFBLK,
        "char": stat.S_IFCHR,
        "socket": stat.S_IFSOCK,
        "fifo": stat.S_IFIFO,
    }.items():
        os.mknod(f"types/{name}", kind | 0o600, os.makedev(240, 7))
    for year in (1918, 2040):
        w.touch(f"dates/{year}")
        moment = int(datetime(year, 11, 11, 11, tzinfo=UTC).timestamp()) * 10**9 + 123456789
        os.utime(f"dates/{year}", ns=(moment, moment))


@contextlib.contextmanager
def fragmented_free_space(w: Writer, length: int, period: int) -> Iterator[None]:
    """Leaves no free run over `length` blocks for a while."""
    # A full filesystem still has its reserve in long runs. Later rounds, in each AG by turns, reach those.
    for filler in range(6):
        with w.file(f"filler/{filler}/file") as fd, contextlib.suppress(OSError):  # until no space is left
            for step in itertools.count(1):
                os.posix_fallocate(fd, 0, step * 256 * w.block_size)
        w.punch_runs(f"filler/{filler}/file", length, period)
    yield
    shutil.rmtree("filler")


def while_fragmented(w: Writer) -> None:
    with fragmented_free_space(w, 31, 80):  # room for either half of an inode chunk, never for a whole one
        for i in range(300):
            w.touch(f"sparse-chunks/{i}")
    with fragmented_free_space(w, 1, 2):
        symlinks("split-symlinks")  # each piece of a target has a header of its own


def everything(w: Writer) -> None:
    directories(w)
    attribute_forks(w)
    symlinks("symlinks")
    special_files(w)
    with w.file("unwritten") as fd:  # the recipe fills the device with old data first
        os.posix_fallocate(fd, 0, 100 * w.block_size)
        w.write(fd, 40, 10)
    while_fragmented(w)
    subprocess.run(["xfs_growfs", "."], capture_output=True, check=True)
    os.mkdir("grown")
    for i in range(8):  # new directories take turns among the AGs
        w.touch(f"grown/{i}/file", 20)
    w.touch("sparse-chunks/neighbour", 400)


def mixed_case(w: Writer) -> None:
    for count in (3, 25, 200, 700):
        link_all(w, f"Dirs/{count}", (f"MixedCase-{i}" for i in range(count)))
    link_all(w, "Dirs/200", ["Ärger", os.fsdecode(b"Latin1-\xc4")])
    w.touch("ReadMe.TXT", 2)
    for i in range(30):  # attribute names keep their case
        os.setxattr("ReadMe.TXT", f"user.Key{i}", b"upper")
        os.setxattr("ReadMe.TXT", f"user.key{i}", b"lower")


def old_inodes(w: Writer) -> None:
    w.touch("old/linked", 3)
    os.link("old/linked", "old/second")
    w.scatter("old/tree", 40)
    os.setxattr("old/tree", "user.note", b"first attribute format")
    w.touch("new/file", 1)
    special_files(w)
