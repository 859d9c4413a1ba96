"""Ways of naming the blocks that a question is about."""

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


Where: TypeAlias = Blocks | Fsblocks | Bytes | Sectors


def ag_number(ag: int) -> int:
    """The largest numbers have meanings of their own in C."""
    return unsigned(ag, 31, "ag")


def c_range(where: Where) -> c.xfslens_range:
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
        case _:
            raise TypeError(f"expected Blocks, Fsblocks, Bytes or Sectors, not {where!r}")
    return c.xfslens_range(kind, ag, unsigned(where.start * scale, 64, "start"), unsigned(where.len * scale, 64, "len"))
