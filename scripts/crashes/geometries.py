"""The filesystems that are crashed, and the kernel that each needs."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Geometry:
    """`kernel` is "running", or "old" or "new" for the user-mode ones. Small logs wrap within a few crashes."""

    kernel: str
    mkfs: str
    mount: str = ""
    external_log: bool = False
    realtime: bool = False
    scattered: bool = False


QUOTAS = "uquota,gquota,pquota"

GEOMETRIES = {
    "rmap": Geometry("running", "-m rmapbt=1"),
    "normap": Geometry("running", "-m rmapbt=0,bigtime=0 -i sparse=0"),
    "block-1k": Geometry("running", "-m rmapbt=1 -b size=1k -n size=8k"),
    "scattered": Geometry("running", "-m rmapbt=0 -b size=1k -n size=8k", scattered=True),
    "block-16k": Geometry("running", "-m rmapbt=1 -b size=16k -n size=64k -i size=2048"),
    "sector-4k": Geometry("running", "-m rmapbt=0 -s size=4k -i nrext64=1,size=1024"),
    "striped": Geometry("running", "-m rmapbt=1 -l su=64k", "logbsize=256k"),
    "external": Geometry("running", "-m rmapbt=1", "logbsize=64k", external_log=True),
    "v4": Geometry("old", "-m crc=0", "uquota,gquota"),
    "v4-log-v1": Geometry("old", "-m crc=0 -b size=512 -l version=1,lazy-count=0 -n ftype=0"),
    "quota": Geometry("old", "-m rmapbt=1", QUOTAS),
    "realtime": Geometry("old", "-m reflink=0,rmapbt=0", realtime=True),
    "parent": Geometry("new", "-m metadir=0 -n parent=1 -i exchange=1"),
    "metadir": Geometry("new", "-m metadir=1 -n parent=1 -b size=2k", QUOTAS),
    "rtgroups": Geometry("new", "-m metadir=1 -r rgcount=2", realtime=True),
    "rt-extents": Geometry("new", "-m metadir=1,reflink=0 -b size=1k -r rgcount=3,extsize=4k", realtime=True),
    "zoned": Geometry("new", "-m metadir=1 -r zoned=1,rgsize=4m", realtime=True),
}


@dataclass(frozen=True)
class Devices:
    """The files of one filesystem: NAME.img, and NAME.log and NAME.rt if it has those."""

    data: Path

    @property
    def log(self) -> Path:
        return self.data.with_suffix(".log")

    @property
    def rt(self) -> Path:
        return self.data.with_suffix(".rt")

    @property
    def record(self) -> Path:
        """What the kernel showed after its replay."""
        return self.data.with_suffix(".mounted.json")

    def side_devices(self) -> dict[str, Path]:
        """By the names that mount and xfslens know them by."""
        return {name: path for name, path in [("logdev", self.log), ("rtdev", self.rt)] if path.exists()}

    def remove(self) -> None:
        for path in self.data, self.log, self.rt, self.record:
            path.unlink(missing_ok=True)
