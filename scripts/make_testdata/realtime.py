"""What xfs_db 6.15 or later sees of the realtime groups."""

import re
from collections.abc import Callable
from typing import Any

ZONED = 0x200
# The feature that a tree needs, and the field that holds its root.
TREES = {"rmap": ("RMAPBT", "u3.rtrmapbt"), "refcount": ("REFLINK", "u3.rtrefcbt")}


def record(xfs_db: Callable[..., str], sb: dict[str, str], features: list[str]) -> dict[str, Any]:
    """The section's shape, and for each tree its heights and its records, which start with their group."""

    def number(file: str, field: str) -> int:
        return int(xfs_db(f"path -m /rtgroups/{file}", f"p {field}").rsplit(" = ", 1)[1].split()[0])

    rt: dict[str, Any] = {key: int(sb[key]) for key in ("rblocks", "rextsize", "rgcount", "rgextents", "rgblklog")}
    groups, rt["heights"] = range(rt["rgcount"]), {}
    for tree, (feature, root) in TREES.items():
        if feature not in features:
            continue
        rt[tree], rt["heights"][tree] = [], [number(f"{group}.{tree}", f"{root}.level") + 1 for group in groups]
        for group, height in enumerate(rt["heights"][tree]):
            listing = xfs_db(f"path -m /rtgroups/{group}.{tree}", "btdump" if height > 1 else f"p {root}")
            rt[tree] += [[group, *map(int, row.split(","))] for row in re.findall(r"\d+:\[([-0-9,]+)\]", listing)]
    if int(sb["features_incompat"], 0) & ZONED:
        # A zone's count of used blocks lies where other inodes have this hint.
        rt["used"] = [number(f"{group}.rmap", "v3.cowextsize") for group in groups]
    return rt


def unpack_starts(forks: dict[int, Any], rt: dict[str, Any]) -> None:
    """xfs_db packs a realtime extent's start with its group. The records count from the start of the section."""
    for extent in (extent for fork in forks.values() for extent in fork["data"] if extent[1] is None):
        group, block = divmod(extent[2], 1 << rt["rgblklog"])
        extent[2] = group * rt["rgextents"] * rt["rextsize"] + block
