"""Unpacks test images into a folder, each with its recorded answers as text that C can read.

For an image NAME, `NAME.img` is the data device, and `NAME.rt` and `NAME.log` any others. The tables
`NAME.bno`, `.cnt`, `.ino`, `.fino`, `.rmap`, `.refcount` and `.extents` have the columns of `struct row` in
suite/truth.h. `NAME.info` and `NAME.files` have those of `struct truth` and `struct file`.
"""

import fcntl
import json
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

TESTDATA = Path(__file__).resolve().parent.parent / "testdata"
IMAGES = ["crashed", "demo", "external-log", "huge", "normap", "realtime", "rmap-1k", "v4-quota"]
PARTS = {"img": "img", "metadump": "img", "rt": "rt", "log": "log"}
# The header's values, which never change.
UNWRITTEN, ATTR, BMBT, COW, AG_REALTIME = 1, 2, 4, 8, 2**32 - 2

Row = tuple[object, ...]


def chunk(ag: int, start: int, *rest: int) -> Row:
    holes, _, free_count, free = rest if len(rest) == 4 else (0, 64, *rest)
    present = sum(0xF << 4 * bit for bit in range(16) if not holes >> bit & 1)
    return ag, start, 64, present, free & present, 0, free_count


def tree_rows(tree: str, records: list[list[int]]) -> Iterable[Row]:
    if tree in ("bno", "cnt"):
        return ((*record, 0, 0, 0, 0) for record in records)
    if tree in ("ino", "fino"):
        return (chunk(*record) for record in records)
    if tree == "rmap":
        return (
            (*rest, unwritten * UNWRITTEN | attr * ATTR | bmbt * BMBT, 0) for *rest, unwritten, attr, bmbt in records
        )
    return ((ag, start, length, 0, 0, cow * COW, count) for ag, start, length, count, cow in records)


def extent_rows(forks: dict[str, Any]) -> Iterable[Row]:
    for ino, fork in forks.items():
        for name, flags in ("data", 0), ("attr", ATTR):
            for offset, ag, start, length, unwritten in fork[name]:
                yield AG_REALTIME if ag is None else ag, start, length, ino, offset, flags | unwritten * UNWRITTEN, 0


def file_row(file: dict[str, Any]) -> Row:
    # In hexadecimal with their NUL, so that no name is empty or holds a space.
    path, target = ((file.get(key, "") + "\0").encode("latin-1").hex() for key in ("path", "target"))
    xattrs = file.get("xattrs")
    numbers = file["ino"], file["size"], file["nlink"], *divmod(file["mtime_ns"], 10**9)
    return *numbers, -1 if xattrs is None else len(xattrs), file["type"], file.get("sha256") or "-", path, target


def write(path: Path, rows: Iterable[Row]) -> None:
    path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))


def unpack(name: str, folder: Path) -> None:
    for extension, role in PARTS.items():
        if (packed := TESTDATA / f"{name}.{extension}.zst").exists():
            subprocess.run(["zstd", "-dqf", "--sparse", packed, "-o", folder / f"{name}.{role}"], check=True)
    truth = json.loads(subprocess.check_output(["zstd", "-dc", TESTDATA / f"{name}.truth.json.zst"]))
    keys = "version", "block_size", "sector_size", "inode_size", "blocks", "ag_count", "ag_blocks", "uuid", "log"
    write(folder / f"{name}.info", [tuple(truth["info"][key] for key in keys)])
    for tree, records in truth["trees"].items():
        if records is not None:
            write(folder / f"{name}.{tree}", tree_rows(tree, records))
    write(folder / f"{name}.extents", extent_rows(truth["forks"]))
    write(folder / f"{name}.files", map(file_row, truth["files"]))


def fill(folder: Path) -> None:
    """Does nothing if the folder is up to date. Tests that run side by side take turns."""
    folder.mkdir(exist_ok=True)
    sources = [Path(__file__), *sorted(TESTDATA.iterdir())]
    version = str([source.stat().st_mtime_ns for source in sources])
    with (folder / "version").open("a+") as stamp:
        fcntl.flock(stamp, fcntl.LOCK_EX)
        stamp.seek(0)
        if stamp.read() != version:
            stamp.truncate(0)
            for image in IMAGES:
                unpack(image, folder)
            stamp.write(version)


if __name__ == "__main__":
    fill(Path(sys.argv[1]))
