"""What xfs_db and the kernel see in an image: trees and extents from the first, files from the second."""

import contextlib
import functools
import hashlib
import os
import re
import stat
from typing import Any

from . import realtime
from .build import Devices, mounted, run

Json = dict[str, Any]

WHOLE, TAIL = 64 << 20, 64 << 10  # a file longer than WHOLE is hashed over its last TAIL bytes
TYPES = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "dir",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
    stat.S_IFCHR: "char",
    stat.S_IFBLK: "block",
    stat.S_IFSOCK: "socket",
}
# The feature that a tree needs, and the header and field that hold its root.
TREES = {
    "bno": (None, "agf", "bnoroot"),
    "cnt": (None, "agf", "cntroot"),
    "ino": (None, "agi", "root"),
    "fino": ("FINOBT", "agi", "free_root"),
    "rmap": ("RMAPBT", "agf", "rmaproot"),
    "refcount": ("REFLINK", "agf", "refcntroot"),
}


def xfs_db(devices: Devices, *commands: str) -> str:
    return run("xfs_db", "-r", *devices.tool_arguments(), stdin="\n".join(commands) + "\n")


def tree_records(devices: Devices, ag: int, header: str, root: str) -> list[list[int]]:
    rows = re.findall(r"\d+:\[([-0-9a-fx,]+)\]", xfs_db(devices, f"{header} {ag}", f"addr {root}", "btdump"))
    return [[ag, *(int(field, 0) for field in row.split(","))] for row in rows]


def describe(path: bytes) -> Json:
    """Names are stored as Latin-1 text: one character for each byte."""
    info = os.lstat(path)
    entry: Json = {"path": (path[1:] or b"/").decode("latin-1"), "ino": info.st_ino, "size": info.st_size}
    entry |= {"type": TYPES[stat.S_IFMT(info.st_mode)], "nlink": info.st_nlink, "mtime_ns": info.st_mtime_ns}
    if entry["type"] == "symlink":
        entry["target"] = os.readlink(path).decode("latin-1")
    if entry["type"] == "file":
        with open(path, "rb") as file:
            file.seek(0 if info.st_size <= WHOLE else info.st_size - TAIL)
            entry["sha256"] = hashlib.sha256(file.read()).hexdigest()
        with contextlib.suppress(OSError):  # the kernel lists at most 64 KiB of names
            entry["xattrs"] = {name: hashlib.sha256(os.getxattr(path, name)).hexdigest() for name in os.listxattr(path)}
    return entry


def all_files(devices: Devices) -> list[Json]:
    with mounted(devices, "ro,norecovery,nouuid"):
        files = [describe(b".")]
        for folder, folders, others in os.walk(b"."):
            files += [describe(os.path.join(folder, name)) for name in sorted(folders + others)]
    return files


def all_forks(devices: Devices, inodes: list[int], agblklog: int) -> dict[int, Json]:
    listing = xfs_db(devices, *(command for ino in inodes for command in (f"inode {ino}", "p core.realtime", "bmap")))
    forks: dict[int, Json] = {ino: {"data": [], "attr": []} for ino in inodes}
    for ino, text in zip(inodes, listing.split("core.realtime = ")[1:], strict=True):
        for fork, *row in re.findall(r"(data|attr) offset (\d+) startblock (\d+).* count (\d+) flag (\d)", text):
            offset, block, count, unwritten = map(int, row)
            place = (None, block) if fork == "data" and text[0] == "1" else divmod(block, 1 << agblklog)
            forks[ino][fork].append([offset, *place, count, unwritten])
    return forks


def log_state(devices: Devices) -> str:
    report = run("xfs_logprint", "-t", *devices.tool_arguments())
    (state,) = re.findall("state: <(CLEAN|DIRTY)>", report)
    return str(state).lower()


def record(devices: Devices) -> Json:
    sb = dict(re.findall(r"(\w+) = (\S+)", xfs_db(devices, "sb 0", "p")))
    features = xfs_db(devices, "version").split(" = ")[1].split()[0].split(",")
    fields = {"block_size": "blocksize", "sector_size": "sectsize", "inode_size": "inodesize", "blocks": "dblocks"}
    fields |= {"ag_count": "agcount", "ag_blocks": "agblocks"}
    info: Json = {name: int(sb[field]) for name, field in fields.items()}
    info |= {"version": 5 if "V5" in features else 4, "uuid": sb["uuid"], "log": log_state(devices)}
    trees = {
        tree: [row for ag in range(info["ag_count"]) for row in tree_records(devices, ag, header, root)]
        for tree, (feature, header, root) in TREES.items()
        if feature is None or feature in features
    }
    files = all_files(devices)
    forks = all_forks(devices, sorted({entry["ino"] for entry in files}), int(sb["agblklog"]))
    recorded = {"info": info, "features": features, "trees": trees, "files": files, "forks": forks}
    if int(sb.get("rgcount", 0)):
        recorded["rt"] = rt = realtime.record(functools.partial(xfs_db, devices), sb, features)
        realtime.unpack_starts(forks, rt)
    return recorded
