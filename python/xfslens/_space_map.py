"""The figures behind `xfslens map`."""

import ctypes
from dataclasses import dataclass

from . import _convert as convert
from . import _header as c
from ._errors import Error
from ._iterator import Reading, Records, read_all, warn_of, warn_of_gaps
from ._library import Handle, call
from ._monitor import OnProgress, monitor


@dataclass(frozen=True, slots=True, kw_only=True)
class Cell:
    """A run of blocks, and how many of them hold each kind of thing.

    A `strip` is an AG, several, or the realtime section.
    `shared_mappings` adds up the mappings of its shared blocks. `longest` is the file with the longest extent here.
    """

    strip: int
    ag: int | None
    start: int
    len: int
    blocks: dict[str, int]
    shared_mappings: int
    max_refcount: int
    longest: int | None


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeBucket:
    """The free extents that have from `min_len` blocks to one less than twice that."""

    min_len: int
    extents: int
    blocks: int


@dataclass(frozen=True, slots=True, kw_only=True)
class SpaceMap:
    """What lies where, how free space is cut up, and all files' bytes by reference count."""

    cells: tuple[Cell, ...]
    free_space: tuple[FreeBucket, ...]
    by_refcount: dict[int, int]
    gaps: tuple[Error, ...]


def cell(s: c.xfslens_cell) -> Cell:
    return Cell(
        strip=s.strip,
        ag=convert.ag_or_none(s.ag),
        start=s.start,
        len=s.len,
        blocks={convert.word("space_kind", kind): blocks for kind, blocks in enumerate(s.blocks) if blocks},
        shared_mappings=s.shared_mappings,
        max_refcount=s.max_refcount,
        longest=s.longest or None,
    )


CELLS = Reading("cells", c.xfslens_cell, cell)
FREE_BUCKETS = Reading(
    "free_buckets", c.xfslens_free_bucket, lambda s: FreeBucket(min_len=s.min_len, extents=s.extents, blocks=s.blocks)
)


def space_map(fs: Handle, progress: OnProgress) -> SpaceMap:
    cells, buckets, counts = lists = [Handle(ctypes.c_void_p(), "iter_free", None) for _ in range(3)]
    with monitor(progress) as watched:
        call("space_map", fs, watched, *(ctypes.byref(it._as_parameter_) for it in lists))
    warn_of(cells.make("iter_warnings"), stacklevel=3)
    found, gaps = read_all(Records(cells, CELLS))
    return SpaceMap(
        cells=tuple(found),
        free_space=tuple(read_all(Records(buckets, FREE_BUCKETS))[0]),
        by_refcount=dict(read_all(Records(counts, convert.REFCOUNT_BYTES))[0]),
        gaps=warn_of_gaps(gaps, stacklevel=3),
    )
