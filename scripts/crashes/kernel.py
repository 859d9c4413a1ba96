"""The kernel's side: making crashes, and recording what a mount of each shows."""

import contextlib
import errno
import hashlib
import json
import os
import random
import re
import stat
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from make_testdata import build
from make_testdata.build import TEST_SUITE, run

from .geometries import Devices, Geometry
from .load import run_load, scatter_free_space

# No buffer is larger, so few are torn.
PIECE = 64 << 10
# For each path: its numbers, the digest of its contents or target, and those of its attributes.
Listing = dict[str, list[object]]
INTENT_EVENTS = (
    r"LOG REC AT LSN cycle \d+ block (\d+)|^\s*(EF|RU|CU|BU|ATTR|XM)([ID])\w*:\s+#regs.*?id:\s*(0x[0-9a-f]+)"
)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def copy(source: Devices, target: Devices) -> Devices:
    """Keeps the holes."""
    for old, new in (source.data, target.data), (source.log, target.log), (source.rt, target.rt):
        if not old.exists():
            continue
        with old.open("rb", buffering=0) as reader, new.open("wb") as writer:
            end = 0
            try:
                while True:
                    start = os.lseek(reader.fileno(), end, os.SEEK_DATA)
                    end = os.lseek(reader.fileno(), start, os.SEEK_HOLE)
                    os.pwrite(writer.fileno(), os.pread(reader.fileno(), end - start, start), start)
            except OSError as error:
                if error.errno != errno.ENXIO:
                    raise
            writer.truncate(old.stat().st_size)
    return target


@contextlib.contextmanager
def mounted(devices: Devices, geometry: Geometry) -> Iterator[Path]:
    sides = devices.side_devices()
    options = ",".join(["nouuid", "noatime", *filter(None, [geometry.mount])])
    with build.mounted(build.Devices(devices.data, sides.get("rtdev"), sides.get("logdev")), options):
        yield Path.cwd()


def repair_command(devices: Devices) -> list[str | Path]:
    sides: list[str | Path] = [word for name, path in devices.side_devices().items() for word in (f"-{name[0]}", path)]
    return ["xfs_repair", "-n", "-f", *sides, devices.data]


def listing(root: Path) -> Listing:
    found: Listing = {}
    for folder, folders, files in os.walk(root):
        for path in (Path(folder, name) for name in folders + files):
            s = path.lstat()
            contents = path.read_bytes() if stat.S_ISREG(s.st_mode) else b""
            contents = os.fsencode(os.readlink(path)) if stat.S_ISLNK(s.st_mode) else contents
            names = os.listxattr(path, follow_symlinks=False)
            attributes = {name: digest(os.getxattr(path, name, follow_symlinks=False)) for name in names}
            numbers = [s.st_ino, stat.S_IMODE(s.st_mode), s.st_nlink, s.st_uid, s.st_gid, s.st_size, s.st_mtime_ns]
            found[str(path.relative_to(root))] = [*numbers, os.major(s.st_rdev), digest(contents), attributes]
    return found


def log_bytes(image: Path) -> range:
    start, sectors = re.findall(r"daddr: (\d+) length: (\d+)", run("xfs_logprint", "-t", image))[0]
    return range(int(start) * 512, (int(start) + int(sectors)) * 512)


def cut_log(image: Path, log: range, earlier: bytes, chance: random.Random) -> list[str]:
    """Ends the log where an intent is unfinished, by putting `earlier` back from there on. Returns the open kinds.

    A crash seldom leaves an intent unfinished, but a busy log holds many moments that would have.
    """
    text = run("xfs_logprint", "-t", image)
    unfinished: set[tuple[str, str]] = set()
    places: dict[int, list[str]] = {}
    for sector, kind, stage, number in re.findall(INTENT_EVENTS, text, re.MULTILINE):
        if sector and unfinished:
            places[int(sector)] = sorted({f"{kind}I" for kind, _ in unfinished})
        elif not sector:
            (unfinished.add if stage == "I" else unfinished.discard)((kind, number))
    if not places:
        return []
    kind = chance.choice(sorted({kind for kinds in places.values() for kind in kinds}))
    # The later the cut, the less likely that a block which it revives has been used again.
    cut = chance.choice([sector for sector, kinds in places.items() if kind in kinds][-3:])
    start, head = cut * 512, int(re.findall(r"head: (\d+)", text)[0]) * 512
    with image.open("r+b") as file:
        for first, end in [(start, head)] if start <= head else [(start, len(log)), (0, head)]:
            os.pwrite(file.fileno(), earlier[first:end], log.start + first)
    return places[cut]


def make_filesystem(devices: Devices, geometry: Geometry) -> None:
    options = [*geometry.mkfs.split(), "-d", "agcount=3"]
    run("truncate", "-s", "150M", devices.data)
    if geometry.external_log:
        run("truncate", "-s", "16M", devices.log)
        options += ["-l", f"logdev={devices.log}"]
    if geometry.realtime:
        run("truncate", "-s", "96M", devices.rt)
        options += ["-r", f"rtdev={devices.rt}", "-d", "rtinherit=1"]
    run(*TEST_SUITE, "mkfs.xfs", "-q", *options, devices.data)
    # Room to grow into.
    run("truncate", "-s", "250M", devices.data)


def write_some_home(root: Path, live: Devices, crash: Devices, log: range, chance: random.Random) -> None:
    """Makes `crash` a moment at which some of the logged metadata has reached its place, and the log does not know."""
    # Files that were deleted are freed in the background.
    time.sleep(0.2)
    run("sync", "--file-system", root)
    copy(live, crash)
    run("fsfreeze", "--freeze", root)
    run("fsfreeze", "--unfreeze", root)
    with live.data.open("rb") as later, crash.data.open("r+b") as file:
        kept = os.pread(file.fileno(), len(log), log.start)
        # The first piece has the superblock, which freezing logs.
        for start in range(PIECE, live.data.stat().st_size, PIECE):
            if chance.random() < 0.5 and (piece := os.pread(later.fileno(), PIECE, start)) != bytes(PIECE):
                os.pwrite(file.fileno(), piece, start)
        os.pwrite(file.fileno(), kept, log.start)


def crash_scattered(geometry: Geometry, live: Devices, target: Devices, seed: int, operations: int) -> None:
    """Records the files before the crash, since Linux refuses these logs.

    They hold directory blocks in several pieces, and extent trees that were swapped without rmap.
    """
    live.remove()
    make_filesystem(live, geometry)
    with mounted(live, geometry) as root:
        scatter_free_space(root)
    with mounted(live, geometry) as root:
        run_load(root, seed, operations, crash=False, swapping=True)
        run("sync", "--file-system", root)
        files = listing(root)
        run("xfs_io", "-x", "-c", "shutdown -f", root)
    copy(live, target)
    target.record.write_text(json.dumps({"files": files, "notes": ["recorded before the crash"]}))


def make_crashes(geometry: Geometry, targets: list[Devices], seed: int, operations: int, scratch: Path) -> None:
    """Crashes one filesystem again and again, so that it ages and its log wraps.

    Of four crashes, one is taken as it is, two have their logs cut short, and in one half of the metadata is written.
    """
    chance = random.Random(seed)
    live, altered, trial = (Devices(scratch / f"{name}.img") for name in ("live", "altered", "trial"))
    if geometry.scattered:
        for target in targets:
            crash_scattered(geometry, live, target, chance.getrandbits(32), operations)
        return
    make_filesystem(live, geometry)
    log = range(0) if geometry.external_log else log_bytes(live.data)

    swapping = "rmapbt=0" not in geometry.mkfs

    def record(crash: Devices, target: Devices, notes: list[str]) -> None:
        with mounted(copy(crash, trial), geometry) as root:
            files = listing(root)
        # An altered image counts only if a crash could have left it, so that the kernel makes it whole.
        if notes:
            run(*repair_command(trial))
        copy(crash, target)
        target.record.write_text(json.dumps({"files": files, "notes": notes}))

    def crash_once(index: int, target: Devices) -> None:
        is_cut, is_half_written = bool(log) and index % 2 == 1, index % 4 == 2
        with mounted(live, geometry) as root:
            with live.data.open("rb") as image:
                earlier = os.pread(image.fileno(), len(log), log.start)
            if index == 4:
                run("xfs_growfs", "-d", root)
            count = chance.randint(operations // 4, operations)
            run_load(root, chance.getrandbits(32), count, crash=not is_half_written, forcing=is_cut, swapping=swapping)
            if is_half_written:
                write_some_home(root, live, altered, log, chance)
                run_load(root, chance.getrandbits(32), 10, crash=True)
        with contextlib.suppress(subprocess.CalledProcessError, OSError):
            if is_half_written:
                record(altered, target, ["half-written"])
            elif is_cut and (kinds := cut_log(copy(live, altered).data, log, earlier, chance)):
                record(altered, target, kinds)
        if not target.record.exists():
            record(live, target, [])

    for index, target in enumerate(targets):
        try:
            crash_once(index, target)
        except subprocess.CalledProcessError as error:
            # Now and then a kernel refuses its own log, and leaves nothing to compare with.
            print(f"starting anew at {target.data.stem}: {error.stderr}", file=sys.stderr)
            live.remove()
            make_filesystem(live, geometry)
            crash_once(index, target)
