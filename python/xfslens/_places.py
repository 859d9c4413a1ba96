"""Ways of naming the blocks that a question is about."""

import ctypes
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from . import _header as c
from ._library import unsigned


@dataclass(frozen=True, slots=True)
class Blocks:
    """Blocks of an AG, or with None for `ag`, of the realtime section."""

    ag: int | None
    start: int
    len: int = 1


@dataclass(frozen=True, slots=True)
class Fsblocks:
    """Blocks by the packed numbers that xfs_db prints."""

    start: int
    len: int = 1


@dataclass(frozen=True, slots=True)
class Bytes:
    """Bytes from the start of the image."""

    start: int
    len: int = 1


@dataclass(frozen=True, slots=True)
class Sectors:
    """Sectors from the start of the image, as SMART and the kernel report them."""

    start: int
    len: int = 1
    sector_size: int = 512


Location: TypeAlias = Blocks | Fsblocks | Bytes | Sectors | range
# A `range` stands for bytes. A list may be empty, and then names nothing.
Where: TypeAlias = Location | Iterable[Location]


def ag_number(ag: int) -> int:
    """The largest numbers have meanings of their own in C."""
    return unsigned(ag, 31, "ag")


def locations(where: Iterable[Where]) -> Iterator[Location]:
    for place in where:
        if isinstance(place, Iterable) and not isinstance(place, range):
            yield from place
        else:
            yield place


def c_ranges(places: Iterable[Location], on_rtdev: bool = False) -> "ctypes.Array[c.xfslens_range]":
    ranges = [c_range(place) for place in places]
    for it in ranges:
        if on_rtdev and it.kind == c.XFSLENS_RANGE_IMAGE_BYTES:
            it.kind = c.XFSLENS_RANGE_RTDEV_BYTES
    return (c.xfslens_range * len(ranges))(*ranges)


def c_byte_ranges(where: Iterable[Where]) -> "ctypes.Array[c.xfslens_byte_range]":
    ranges = c_ranges(locations(where))
    if any(it.kind != c.XFSLENS_RANGE_IMAGE_BYTES for it in ranges):
        raise TypeError("expected Bytes, Sectors or ranges of bytes, not blocks")
    return (c.xfslens_byte_range * len(ranges))(*(c.xfslens_byte_range(it.start, it.len) for it in ranges))


def c_range(where: Location) -> c.xfslens_range:
    ag, scale = 0, 1
    match where:
        case Blocks():
            kind, ag = c.XFSLENS_RANGE_BLOCKS, c.XFSLENS_AG_REALTIME if where.ag is None else ag_number(where.ag)
        case Fsblocks():
            kind = c.XFSLENS_RANGE_FSBLOCKS
        case Bytes():
            kind = c.XFSLENS_RANGE_IMAGE_BYTES
        case Sectors():
            kind, scale = c.XFSLENS_RANGE_IMAGE_BYTES, where.sector_size
        case range(step=1):
            return c_range(Bytes(where.start, max(where.stop - where.start, 0)))
        case _:
            raise TypeError(f"expected Blocks, Fsblocks, Bytes, Sectors or a range of bytes, not {where!r}")
    return c.xfslens_range(kind, ag, unsigned(where.start * scale, 64, "start"), unsigned(where.len * scale, 64, "len"))
