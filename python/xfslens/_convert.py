"""From the header's structs to the package's records."""

import ctypes
import os
from uuid import UUID

from . import _header as c
from ._errors import error_from, place_from
from ._iterator import Reading
from ._library import name_of
from ._records import (
    DirEntry,
    DiskPiece,
    Extent,
    Finding,
    FreeExtent,
    Info,
    InodeChunk,
    LoggedInode,
    LogTransaction,
    Loss,
    Mapping,
    Names,
    Refcount,
    SharedRange,
    Sharer,
    Stat,
    WalkEntry,
)


def word(kind: str, constant: int) -> str:
    return name_of(kind, constant) or str(constant)


def ag_or_none(ag: int) -> int | None:
    return None if ag == c.XFSLENS_AG_REALTIME else ag


def info(s: c.xfslens_info, log_state: int, rt: c.xfslens_realtime_info, volume: bytes) -> Info:
    return Info(
        version=s.version,
        uuid=UUID(bytes=bytes(s.uuid)),
        label=s.label,
        block_size=s.block_size,
        sector_size=s.sector_size,
        inode_size=s.inode_size,
        blocks=s.blocks,
        ag_count=s.ag_count,
        ag_blocks=s.ag_blocks,
        realtime_blocks=s.realtime_blocks,
        features=frozenset(word("feature", 1 << bit) for bit in range(64) if s.features >> bit & 1),
        log=word("log_state", log_state),
        offset=s.offset,
        partition=s.partition or None,
        metadump=bool(s.flags & c.XFSLENS_INFO_METADUMP),
        replayed=bool(s.flags & c.XFSLENS_INFO_REPLAYED),
        volume=os.fsdecode(volume) or None,
        obfuscated=bool(s.flags & c.XFSLENS_INFO_OBFUSCATED),
        superblock_ag=s.superblock_ag,
        rt_extent_blocks=rt.extent_blocks,
        rt_group_count=rt.group_count,
        rt_group_blocks=rt.group_blocks,
        rt_start=rt.start or None,
    )


def nanoseconds(time: c.xfslens_timestamp) -> int:
    return int(time.seconds * 10**9 + time.nanoseconds)


def stat(s: c.xfslens_stat) -> Stat:
    return Stat(
        ino=s.ino,
        type=word("type", s.type),
        mode=s.mode,
        nlink=s.nlink,
        uid=s.uid,
        gid=s.gid,
        project=s.project,
        generation=s.generation,
        size=s.size,
        blocks=s.blocks,
        atime_ns=nanoseconds(s.atime),
        mtime_ns=nanoseconds(s.mtime),
        ctime_ns=nanoseconds(s.ctime),
        crtime_ns=nanoseconds(s.crtime) if s.flags & c.XFSLENS_STAT_CRTIME else None,
        major=s.device_major,
        minor=s.device_minor,
        realtime=bool(s.flags & c.XFSLENS_STAT_REALTIME),
        reflink=bool(s.flags & c.XFSLENS_STAT_REFLINK),
    )


def mapping(s: c.xfslens_mapping) -> Mapping:
    return Mapping(
        ag=ag_or_none(s.ag),
        start=s.start,
        len=s.len,
        owner=s.owner if s.owner >= 0 else word("owner", s.owner),
        offset=s.offset,
        unwritten=bool(s.flags & c.XFSLENS_FLAG_UNWRITTEN),
        attr=bool(s.flags & c.XFSLENS_FLAG_ATTR),
        bmbt=bool(s.flags & c.XFSLENS_FLAG_BMBT),
    )


def extent(s: c.xfslens_extent) -> Extent:
    unwritten = bool(s.flags & c.XFSLENS_FLAG_UNWRITTEN)
    return Extent(offset=s.offset, ag=ag_or_none(s.ag), start=s.start, len=s.len, unwritten=unwritten)


def refcount(s: c.xfslens_refcount) -> Refcount:
    return Refcount(ag=s.ag, start=s.start, len=s.len, refcount=s.refcount, cow=bool(s.flags & c.XFSLENS_FLAG_COW))


def names(s: c.xfslens_inode_names) -> Names:
    return Names(ino=s.ino, paths=tuple(s.paths[: s.path_count]), label=name_of("label", s.label))


def disk_piece(s: c.xfslens_disk_piece) -> DiskPiece:
    return DiskPiece(offset=s.offset, len=s.len, disk=s.disk and os.fsdecode(s.disk), disk_offset=s.disk_offset)


def logged_inode(s: c.xfslens_logged_inode) -> LoggedInode:
    paths = tuple(s.paths[: s.path_count])
    return LoggedInode(ino=s.ino, type=name_of("type", s.type), size=s.size, nlink=s.nlink, paths=paths)


def log_transaction(s: c.xfslens_log_transaction) -> LogTransaction:
    return LogTransaction(
        lsn=divmod(s.lsn, 1 << 32),
        id=s.id,
        bytes=s.bytes,
        items={items.name.decode(): items.count for items in s.items[: s.item_count]},
        inodes=tuple(map(logged_inode, s.inodes[: s.inode_count])),
    )


def byte_range(s: c.xfslens_byte_range | c.xfslens_loss) -> range:
    return range(s.offset, s.offset + s.len)


def inode_chunk(s: c.xfslens_inode_chunk) -> InodeChunk:
    return InodeChunk(ag=s.ag, start_ino=s.start_ino, present=s.present, free=s.free, free_count=s.free_count)


def sharer(s: c.xfslens_sharer) -> Sharer:
    ranges = (SharedRange(offset=r.offset, len=r.len, other_offset=r.other_offset) for r in s.ranges[: s.range_count])
    return Sharer(ino=s.ino, bytes=s.bytes, ranges=tuple(ranges))


def xattr(s: c.xfslens_xattr) -> tuple[bytes, bytes]:
    return ctypes.string_at(s.name, s.name_len), ctypes.string_at(s.value, s.value_len)


def finding(s: c.xfslens_finding) -> Finding:
    return Finding(
        severity=word("severity", s.severity),
        code=s.code.decode(),
        message=s.message.decode(),
        place=place_from(s.place),
        expected=None if s.expected is None else s.expected.decode(),
        found=None if s.found is None else s.found.decode(),
        inodes=tuple(s.inodes[: s.inode_count]),
        paths=tuple(s.paths[: s.path_count]),
        omitted=s.omitted,
    )


MAPPINGS = Reading("mappings", c.xfslens_mapping, mapping)
EXTENTS = Reading("extents", c.xfslens_extent, extent)
FREE_EXTENTS = Reading("free_extents", c.xfslens_free_extent, lambda s: FreeExtent(ag=s.ag, start=s.start, len=s.len))
REFCOUNTS = Reading("refcounts", c.xfslens_refcount, refcount)
NAMES = Reading("inode_names", c.xfslens_inode_names, names)
DISK_PIECES = Reading("disk_pieces", c.xfslens_disk_piece, disk_piece)
LOG_TRANSACTIONS = Reading("log_transactions", c.xfslens_log_transaction, log_transaction)
XATTRS = Reading("xattrs", c.xfslens_xattr, xattr)
FINDINGS = Reading("findings", c.xfslens_finding, finding)
SHARERS = Reading("sharers", c.xfslens_sharer, sharer)
INODE_CHUNKS = Reading("inode_chunks", c.xfslens_inode_chunk, inode_chunk)
LOSSES = Reading("losses", c.xfslens_loss, lambda s: Loss(bytes=byte_range(s), cause=error_from(s.cause)))
BYTE_RANGES = Reading("byte_ranges", c.xfslens_byte_range, byte_range)
REFCOUNT_BYTES = Reading("refcount_bytes", c.xfslens_refcount_bytes, lambda s: (int(s.refcount), int(s.bytes)))
WALK_ENTRIES = Reading("walk_entries", c.xfslens_walk_entry, lambda s: WalkEntry(path=s.path, stat=stat(s.stat)))
DIR_ENTRIES = Reading(
    "dir_entries", c.xfslens_dir_entry, lambda s: DirEntry(name=s.name, ino=s.ino, type=name_of("type", s.type))
)
