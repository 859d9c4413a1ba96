import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]

sys.path.insert(0, str(ROOT / "python"))
if "XFSLENS_LIBRARY" not in os.environ:
    from hatch_build import build_library

    os.environ["XFSLENS_LIBRARY"] = build_library(ROOT)


class Image:
    """An unpacked test image, with what xfs_db and the kernel saw in it."""

    def __init__(self, name, folder):
        (packed,) = [path for kind in ("img", "metadump") if (path := ROOT / f"testdata/{name}.{kind}.zst").exists()]
        self.path = unpack(packed, folder)
        recorded = ROOT / f"testdata/{name.removesuffix('-v2')}.truth.json.zst"
        self.truth = json.loads(subprocess.check_output(["zstd", "-qdc", recorded]))
        self.files = {file["path"].encode("latin-1"): file for file in self.truth["files"]}

    def extents(self, path, fork="data"):
        return self.truth["forks"][str(self.files[path]["ino"])][fork]


def unpack(packed, folder):
    path = folder / packed.stem
    subprocess.run(["zstd", "-qdf", "--sparse", packed, "-o", path], check=True)
    path.chmod(0o644)
    return path


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    return functools.cache(lambda name: Image(name, tmp_path_factory.mktemp(name)))


@pytest.fixture(scope="session")
def realtime_device(tmp_path_factory):
    return unpack(ROOT / "testdata/realtime.rt.zst", tmp_path_factory.mktemp("rt"))


@pytest.fixture
def damaged(tmp_path):
    """Makes a copy of the demo image with one byte changed."""

    def make(offset):
        copy = Image("demo", tmp_path)
        with open(copy.path, "r+b") as file:
            os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, offset)[0] ^ 0xFF]), offset)
        return copy

    return make
