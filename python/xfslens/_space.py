"""Where the space is: the figures of df, what holds each byte, and the sizes of free extents."""

import ctypes
from dataclasses import dataclass
from typing import Literal

from . import _convert as convert
from . import _header as c
from ._errors import Error
from ._iterator import Reading, Records, answer, read_all, warn_of, warn_of_gaps
from ._library import Handle, call
from ._monitor import OnProgress, monitor
from ._resource import Resource
from ._space_map import FREE_BUCKETS, FreeBucket


@dataclass(frozen=True, slots=True, kw_only=True)
class Capacity:
    """The size of one section and what is left of it, in bytes, as df shows them on a read-write mount.

    `used` includes what the kernel reserves. So does `free`, which is all that nothing holds.
    """

    size: int
    used: int
    free: int
    available: int
    realtime: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class SpaceReport:
    """The bytes of the data device by the kinds that `xfslens df` prints. Each byte is in one row."""

    rows: dict[str, int]
    saved_by_sharing: int
    gaps: tuple[Error, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class AgFreeSpace:
    """The free extents of one AG, in blocks, and whether the kernel would find room there for more inodes."""

    ag: int
    blocks: int
    extents: int
    longest: int
    buckets: tuple[FreeBucket, ...]
    free_inodes: int
    fits_inode_chunk: bool


def ag_free_space(s: c.xfslens_ag_free_space) -> AgFreeSpace:
    return AgFreeSpace(
        ag=s.ag,
        blocks=s.blocks,
        extents=s.extents,
        longest=s.longest,
        buckets=tuple(map(FREE_BUCKETS.convert, s.buckets[: s.bucket_count])),
        free_inodes=s.free_inodes,
        fits_inode_chunk=bool(s.flags & c.XFSLENS_FITS_INODE_CHUNK),
    )


SPACE_ROWS = Reading("space_rows", c.xfslens_space_row, lambda s: (convert.word("space_use", s.kind), int(s.bytes)))
AG_FREE_SPACES = Reading("ag_free_spaces", c.xfslens_ag_free_space, ag_free_space)
SECTIONS = {"root": c.XFSLENS_SECTION_ROOT, "data": c.XFSLENS_SECTION_DATA, "realtime": c.XFSLENS_SECTION_REALTIME}


def space_report(handle: Handle, function: str, progress: OnProgress) -> SpaceReport:
    saved = ctypes.c_uint64()
    with monitor(progress) as watched:
        found = handle.make(function, watched, ctypes.byref(saved))
    warn_of(found.make("iter_warnings"), stacklevel=3)
    rows, gaps = read_all(Records(found, SPACE_ROWS))
    return SpaceReport(rows=dict(rows), saved_by_sharing=saved.value, gaps=warn_of_gaps(gaps, stacklevel=3))


class Space(Resource):
    """The questions of `xfslens df`."""

    def capacity(self, section: Literal["root", "data", "realtime"] = "root") -> Capacity:
        """What df would show for a section. The root's is the realtime one if it sends new files there."""
        if section not in SECTIONS:
            raise ValueError(f"section must be one of {', '.join(SECTIONS)}, not {section!r}")
        s = c.xfslens_capacity()
        call("get_capacity", self._handle, SECTIONS[section], ctypes.byref(s))
        realtime = s.section == c.XFSLENS_SECTION_REALTIME
        return Capacity(size=s.size, used=s.used, free=s.free, available=s.available, realtime=realtime)

    def space(self, *, progress: OnProgress = None) -> SpaceReport:
        """Where the space of the data device is. Damage gives the row "unknown", gaps and a warning."""
        return space_report(self._handle, "space", progress)

    def free_space(self, *, progress: OnProgress = None) -> Records[AgFreeSpace]:
        """The free space of each AG. It warns if no chunk of inodes can be added."""
        with monitor(progress) as watched:
            found = self._handle.make("free_space", watched)
        return answer(found, AG_FREE_SPACES)
