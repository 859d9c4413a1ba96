"""The filesystem that `xfslens demo` carries: small enough to embed, with sharing that explains itself."""

import os
from datetime import UTC, datetime
from pathlib import Path

from .writer import Writer

MIB = 256  # in blocks

DOCUMENTS = {
    "readme.txt": "Each backup began as a clone of the day before, so most of their blocks are shared.\n",
    "notes.txt": "Deleting Monday's backup frees far less than its size. Ask xfslens du how much.\n",
    "report.txt": "".join(f"Line {line} of the quarterly report.\n" for line in range(1, 301)),
}


def fill(w: Writer, path: str, label: str, *runs: tuple[int, int]) -> None:
    """Writes each (first block, count). A block says what wrote it, so no two are equal by chance."""
    with w.file(path) as fd:
        for first, count in runs:
            lines = (f"{label}, block {block}\n".encode() for block in range(first, first + count))
            os.pwrite(fd, b"".join(line.ljust(w.block_size, b"\0") for line in lines), first * w.block_size)
            os.fsync(fd)


def story(w: Writer) -> None:
    fill(w, "backups/monday.img", "Monday", (0, 8 * MIB))
    w.clone("backups/monday.img", "backups/tuesday.img")
    fill(w, "backups/tuesday.img", "Tuesday", (1 * MIB, MIB // 2), (5 * MIB, MIB // 2))
    w.clone("backups/tuesday.img", "backups/wednesday.img")
    fill(w, "backups/wednesday.img", "Wednesday", (5 * MIB, MIB // 4), (7 * MIB, MIB // 4), (8 * MIB, MIB))

    fill(w, "vms/base.img", "Base system", (0, 4 * MIB))
    w.clone("vms/base.img", "vms/web.img")
    fill(w, "vms/web.img", "Web server", (2 * MIB, MIB // 4))
    with w.file("vms/scratch.img") as fd:
        os.posix_fallocate(fd, 0, MIB * w.block_size)
        os.ftruncate(fd, 16 * MIB * w.block_size)
    fill(w, "vms/scratch.img", "Scratch disk", (0, 16), (8 * MIB, 16))

    os.mkdir("docs")
    for name, text in DOCUMENTS.items():
        Path("docs", name).write_text(text)
    os.link("docs/report.txt", "docs/report-final.txt")
    os.symlink("backups/wednesday.img", "latest")
    os.setxattr("docs/report.txt", "user.status", b"final")

    for name in ("photo.raw", "photo-copy.raw"):
        fill(w, f"copies/{name}", "Photo", (0, MIB))

    for path in (Path("."), *Path(".").rglob("*")):
        day = {"tuesday.img": 7, "wednesday.img": 8}.get(path.name, 6)
        moment = datetime(2025, 1, day, 3, tzinfo=UTC).timestamp()
        os.utime(path, (moment, moment), follow_symlinks=False)
