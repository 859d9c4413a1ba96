"""How each image is made. testdata/README.md says what it is for."""

from . import demo, mixed, ordinary
from .build import Recipe

GROUPS = "-m metadir=1 -n parent=1 -r rgsize=70m"
ZONES = "-m metadir=1 -n parent=1 -d rtinherit=1 -r zoned=1,start=320m,rgsize=8m"

RECIPES = {
    "demo": Recipe(demo.story, 64, "-m rmapbt=1 -d agcount=4 -L demo", compact=True),
    "rmap-4k": Recipe(mixed.full, 320, "-m rmapbt=1"),
    "rmap-1k": Recipe(mixed.full, 333, "-m rmapbt=1 -b size=1024 -d agcount=3"),
    "normap": Recipe(mixed.full, 320, "-m rmapbt=0,bigtime=0,inobtcount=0 -i sparse=0"),
    "crashed": Recipe(mixed.crashed, 320, "-m rmapbt=1"),
    "quota": Recipe(mixed.full, 320, "-m rmapbt=1", "uquota,gquota,pquota", old_kernel=True),
    "v4-512": Recipe(mixed.full, 310, "-m crc=0 -b size=512 -d agcount=3", old_kernel=True),
    "v4-quota": Recipe(mixed.full, 320, "-m crc=0 -n ftype=0 -l lazy-count=0", "uquota,pquota", old_kernel=True),
    "realtime": Recipe(mixed.full, 320, "-m rmapbt=0,reflink=0", realtime_mib=320, old_kernel=True),
    "sector-4k": Recipe(
        mixed.light,
        125,
        "-m rmapbt=1 -s size=4096 -i size=1024,nrext64=1 -d agcount=5,su=64k,sw=3",
        xfs_db=("uuid generate",),
    ),
    "block-64k": Recipe(mixed.light, 400, "-m rmapbt=1 -b size=65536 -d agcount=2", compact=True),
    "external-log": Recipe(mixed.light, 100, "-m rmapbt=1 -b size=8192 -i size=2048 -n size=16384", log_mib=24),
    "huge": Recipe(mixed.light, 6 << 20, "-m rmapbt=1 -b size=1024 -l size=16m", compact=True, metadump=("huge", "")),
    "ordinary": Recipe(
        ordinary.everything, 60, "-m rmapbt=1 -b size=1024 -d size=34m,agcount=2", old_data=True, compact=True
    ),
    "directories": Recipe(ordinary.directory_sizes, 32, "-m rmapbt=1 -d agcount=2", compact=True),
    "ascii-ci": Recipe(ordinary.mixed_case, 32, "-n version=ci -d agcount=2", old_kernel=True),
    "v1-inodes": Recipe(
        ordinary.old_inodes,
        32,
        "-m crc=0 -i attr=1,projid32bit=0 -l version=1 -d agcount=2",
        old_kernel=True,
        v1_inodes=("old", "old/linked", "old/tree"),
    ),
    # These need xfsprogs 6.15.
    "parent": Recipe(mixed.full, 320, "-n parent=1", metadump=("parent-v2", "-v 2")),
    "metadir": Recipe(mixed.full, 320, "-m metadir=1 -n parent=1"),
    "rtgroups-empty": Recipe(None, 320, "-m metadir=1 -r rgsize=60m", realtime_mib=200),
    "rt-reflink": Recipe(mixed.full, 320, GROUPS, realtime_mib=320, new_kernel=True),
    "rt-1k": Recipe(mixed.full, 320, f"{GROUPS} -m reflink=0 -b size=1024", realtime_mib=320, new_kernel=True),
    "rt-crashed": Recipe(mixed.crashed, 320, GROUPS, realtime_mib=320, new_kernel=True),
    "zoned-internal": Recipe(mixed.full, 700, ZONES, new_kernel=True),
}
