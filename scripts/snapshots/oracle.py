"""The changes between two mounts, by brute force: every name, attribute and byte of both is read."""

import collections
import ctypes
import errno
import fcntl
import os
import stat
import struct
from dataclasses import dataclass
from typing import Any

from .operations import AT_FDCWD, FS_IOC_FSGETXATTR, LIBC, checked, opened

TYPES = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "dir",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
    stat.S_IFCHR: "char",
    stat.S_IFBLK: "block",
    stat.S_IFSOCK: "socket",
}
# FS_XFLAG_PREALLOC and FS_XFLAG_HASATTR, which the kernel sets for itself.
KERNEL_FLAGS = 0x8000_0002

Row = dict[str, Any]


@dataclass(frozen=True)
class File:
    """`handle` is the kernel's own idea of identity. `blocks` are those that SEEK_DATA finds, padded with zeros."""

    handle: bytes
    ino: int
    type: str
    size: int
    blocks: dict[int, bytes]
    properties: dict[str, object]


Tree = dict[bytes, File]


def handle_of(path: bytes) -> bytes:
    handle = ctypes.create_string_buffer(struct.pack("Ii", 64, 0), 72)
    checked(LIBC.name_to_handle_at(AT_FDCWD, path, handle, ctypes.byref(ctypes.c_int()), 0))
    return handle.raw


def blocks_of(fd: int, block: int) -> dict[int, bytes]:
    """Seeks before it reads, since an unwritten extent counts as data once it is in the page cache."""
    numbers, end = list[int](), 0
    try:
        while True:
            start = os.lseek(fd, end, os.SEEK_DATA)
            end = os.lseek(fd, start, os.SEEK_HOLE)
            numbers += range(start // block, -(-end // block))
    except OSError as error:
        if error.errno != errno.ENXIO:
            raise
    return {number: os.pread(fd, block, number * block).ljust(block, b"\0") for number in numbers}


def file_at(path: bytes, block: int) -> File:
    s = os.lstat(path)
    kind, blocks, flags = TYPES[stat.S_IFMT(s.st_mode)], {}, 0
    if kind in ("file", "dir"):
        with opened(path, os.O_RDONLY) as fd:
            flags = struct.unpack("7I", fcntl.ioctl(fd, FS_IOC_FSGETXATTR, bytes(28)))[0] & ~KERNEL_FLAGS
            blocks = blocks_of(fd, block) if kind == "file" else {}
    written = {number: data for number, data in blocks.items() if data != bytes(block)}
    names = os.listxattr(path, follow_symlinks=False)
    properties: dict[str, object] = {
        "contents": (s.st_size, written) if kind == "file" else os.readlink(path) if kind == "symlink" else s.st_rdev,
        "mode": s.st_mode,
        "owner": (s.st_uid, s.st_gid),
        "mtime": s.st_mtime_ns,
        "nlink": kind == "dir" or s.st_nlink,
        "flags": flags,
        "xattrs": {name: os.getxattr(path, name, follow_symlinks=False) for name in names},
    }
    return File(handle_of(path), s.st_ino, kind, s.st_size, blocks, properties)


def read_tree(block: int) -> Tree:
    """Of the current folder, which is a fresh mount. The root's path is empty."""
    tree, known, waiting = Tree(), dict[bytes, File](), [b""]
    while waiting:
        path = waiting.pop()
        handle = handle_of(b"." + path)
        tree[path] = known[handle] = known.get(handle) or file_at(b"." + path, block)
        if tree[path].type == "dir":
            waiting += [path + b"/" + name for name in os.listdir(b"." + path)]
    return tree


def resized(file: File | None, size: int, block: int) -> dict[int, bytes]:
    """Its blocks after a truncate()."""
    blocks = file.blocks if file else {}
    return {n: data[: size - n * block].ljust(block, b"\0") for n, data in blocks.items() if n * block < size}


def ranges_to_copy(old: File | None, new: File, block: int) -> list[dict[str, int]]:
    before, zeros, ranges = resized(old, new.size, block), bytes(block), list[dict[str, int]]()
    for number in sorted(before.keys() | new.blocks.keys()):
        is_appended = old is None or number * block >= old.size
        if is_appended or before.get(number, zeros) != new.blocks.get(number, zeros):
            if ranges and ranges[-1]["offset"] + ranges[-1]["len"] == number * block:
                ranges[-1]["len"] += block
            else:
                ranges.append({"offset": number * block, "len": block})
    return ranges


def expected_rows(old: Tree, new: Tree, block: int) -> list[Row]:
    rows = list[Row]()

    def add(change: str, path: bytes, source: bytes | None = None) -> None:
        file, before = (old if change == "removed" else new)[path], None if source is None else old[source]
        row: Row = {"change": change, "type": file.type, "ino": file.ino, "size": file.size, "path": path or b"/"}
        if before:
            row["differences"] = [name for name, value in file.properties.items() if value != before.properties[name]]
        if file.type == "file" and change != "removed":
            row["ranges"] = ranges_to_copy(before, file, block)
        if change == "renamed":
            row["from"] = source
        elif change == "kept":
            row["change"] = "modified" if "contents" in row["differences"] else "metadata"
        if change != "kept" or row["differences"]:
            rows.append(row)

    def names(tree: Tree) -> dict[bytes, dict[tuple[bytes, bytes], bytes]]:
        """For each file, its paths by the directory and the name in it."""
        found = collections.defaultdict[bytes, dict[tuple[bytes, bytes], bytes]](dict)
        for path, file in tree.items():
            parent, _, name = path.rpartition(b"/")
            found[file.handle][tree[parent].handle, name] = path
        return found

    before, after = names(old), names(new)
    survivors = set(after)
    for handle in before.keys() | after.keys():
        for entry in before[handle].keys() & after[handle].keys():
            add("kept", after[handle][entry], before[handle][entry])
        lost = {path: entry[0] for entry, path in before[handle].items() if entry not in after[handle]}
        gained = {path for entry, path in after[handle].items() if entry not in before[handle]}
        for path in lost.keys() & gained:
            add("renamed" if lost[path] in survivors else "kept", path, path)
        sources, targets = sorted(lost.keys() - gained), sorted(gained - lost.keys())
        for source, target in zip(sources, targets, strict=False):
            add("renamed", target, source)
        for path in sources[len(targets) :]:
            add("removed", path)
        for path in targets[len(sources) :]:
            add("added", path)
    return sorted(rows, key=lambda row: (row["path"], row["change"] != "removed"))


def restores(old: Tree, new: Tree, rows: list[Row], block: int) -> bool:
    """Whether a backup that acts on the rows alone gets from `old` to `new`. This knows nothing of identity."""
    removed = {row["path"] for row in rows if row["change"] == "removed"}
    moved = {row["from"]: row["path"] for row in rows if row["change"] == "renamed"}

    def destination(path: bytes) -> bytes:
        parent, _, name = path.rpartition(b"/")
        return moved.get(path) or (path if not path or parent in removed else destination(parent) + b"/" + name)

    backup: dict[bytes, File | None] = {destination(path): old[path] for path in old.keys() - removed}
    backup |= {row["path"]: None for row in rows if row["change"] == "added"}
    row_at = {row["path"].rstrip(b"/"): row for row in rows if row["change"] != "removed"}

    def is_restored(path: bytes, file: File) -> bool:
        start, row = backup[path], row_at.get(path)
        if row is None:
            return start is not None and start.properties == file.properties
        blocks = resized(start, row["size"], block)
        for part in row.get("ranges", []):
            for number in range(part["offset"] // block, (part["offset"] + part["len"]) // block):
                blocks[number] = file.blocks.get(number, bytes(block))
        numbers = blocks.keys() | file.blocks.keys()
        return all(blocks.get(n, bytes(block)) == file.blocks.get(n, bytes(block)) for n in numbers)

    return backup.keys() == new.keys() and all(is_restored(path, file) for path, file in new.items())
