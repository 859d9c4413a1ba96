"""The records of the realtime groups' trees."""

from dataclasses import dataclass

from . import _convert as convert
from . import _header as c
from ._iterator import Reading


@dataclass(frozen=True, slots=True, kw_only=True)
class RtMapping:
    """A run of a realtime group's blocks and one of their owners: an inode number, "cow" or "fs"."""

    group: int
    start: int
    len: int
    owner: int | str
    offset: int
    unwritten: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class RtRefcount:
    """A run of a realtime group's blocks that are shared, or with `cow`, staged for a copy on write."""

    group: int
    start: int
    len: int
    refcount: int
    cow: bool


def mapping(s: c.xfslens_mapping) -> RtMapping:
    m, group = convert.mapping(s), s.ag - c.XFSLENS_RT_GROUP
    return RtMapping(group=group, start=m.start, len=m.len, owner=m.owner, offset=m.offset, unwritten=m.unwritten)


def refcount(s: c.xfslens_refcount) -> RtRefcount:
    r = convert.refcount(s)
    return RtRefcount(group=s.ag - c.XFSLENS_RT_GROUP, start=r.start, len=r.len, refcount=r.refcount, cow=r.cow)


MAPPINGS = Reading("mappings", c.xfslens_mapping, mapping)
REFCOUNTS = Reading("refcounts", c.xfslens_refcount, refcount)
