"""What changed between two states of one filesystem."""

from dataclasses import dataclass

from . import _header as c
from ._convert import word
from ._iterator import Reading

DIFFERENCES = {
    "contents": c.XFSLENS_DIFFERS_CONTENTS,
    "mode": c.XFSLENS_DIFFERS_MODE,
    "owner": c.XFSLENS_DIFFERS_OWNER,
    "mtime": c.XFSLENS_DIFFERS_MTIME,
    "nlink": c.XFSLENS_DIFFERS_NLINK,
    "flags": c.XFSLENS_DIFFERS_FLAGS,
    "xattrs": c.XFSLENS_DIFFERS_XATTRS,
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Change:
    """A name that changed. `change` is "added", "removed", "renamed", "modified" or "metadata".

    `differences` are out of "contents", "mode", "owner", "mtime", "nlink", "flags" and "xattrs". `ranges`, if they
    were asked for, are the bytes that a backup must copy. `uncertain` says that something could not be read, and is
    presumed to differ.
    """

    change: str
    path: bytes
    from_path: bytes | None
    ino: int
    type: str
    size: int
    differences: frozenset[str]
    ranges: tuple[range, ...]
    uncertain: bool


def change(s: c.xfslens_change) -> Change:
    return Change(
        change=word("change", s.change),
        path=s.path,
        from_path=s.from_path,
        ino=s.ino,
        type=word("type", s.type),
        size=s.size,
        differences=frozenset(name for name, flag in DIFFERENCES.items() if s.differences & flag),
        ranges=tuple(range(part.offset, part.offset + part.len) for part in s.ranges[: s.range_count]),
        uncertain=bool(s.flags & c.XFSLENS_CHANGE_FLAG_UNCERTAIN),
    )


CHANGES = Reading("changes", c.xfslens_change, change)
