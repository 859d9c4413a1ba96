"""Holding xfslens to what the kernel made of a crash."""

import json
import os
import subprocess
import warnings
from pathlib import Path

from make_testdata.build import run

import xfslens

from .geometries import Devices, Geometry
from .kernel import Listing, digest, listing, mounted, repair_command


def read(fs: xfslens.Filesystem) -> Listing:
    found: Listing = {}
    for entry in fs.inode("/").walk():
        s, inode = entry.stat, fs.inode(entry.stat.ino)
        contents = inode.open().read() if s.type == "file" else inode.target() if s.type == "symlink" else b""
        attributes = {name.decode(): digest(value) for name, value in inode.xattrs().items()}
        numbers = [s.ino, s.mode & 0o7777, s.nlink, s.uid, s.gid, s.size, s.mtime_ns, s.major]
        found[os.fsdecode(entry.path)] = [*numbers, digest(contents), attributes]
    return found


def differences(what: str, expected: Listing, found: Listing) -> list[str]:
    paths = sorted(path for path in expected.keys() | found.keys() if expected.get(path) != found.get(path))
    return [f"{what}: {path}: expected {expected.get(path)}, found {found.get(path)}" for path in paths[:3]]


def faults(crash: Devices, geometry: Geometry, binary: Path) -> list[str]:
    """Empty if the files are the kernel's, `check` is clean, and `xfs_repair -n` passes what `replay` writes."""
    expected, sides = json.loads(crash.record.read_text())["files"], crash.side_devices()
    found = []
    output = Devices(crash.data.with_stem(f"{crash.data.stem}-output"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            with xfslens.open(crash.data, logdev=sides.get("logdev"), rtdev=sides.get("rtdev")) as fs:
                found += differences("in memory", expected, read(fs))
                found += [f"check: {each.message}" for each in fs.check().findings if each.severity == "damage"][:3]
        options = [word for name, path in sides.items() for word in (f"--{name}", path)]
        options += ["--log-output", output.log] if "logdev" in sides else []
        run(binary, "replay", crash.data, *options, "-o", output.data)
        if crash.rt.exists():
            output.rt.symlink_to(crash.rt)
        run(*repair_command(output))
        if geometry.kernel == "running":
            with mounted(output, geometry) as root:
                found += differences("in the output", expected, listing(root))
    except (xfslens.Error, xfslens.XfsWarning) as error:
        found.append(str(error))
    except subprocess.CalledProcessError as error:
        found.append(f"{error}\n{(error.stdout + error.stderr)[-1500:]}")
    finally:
        output.remove()
    return found
