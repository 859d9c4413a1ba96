"""What the library's answers are made of. Later releases may add fields."""

from dataclasses import dataclass
from uuid import UUID

from ._errors import Error, Place


@dataclass(frozen=True, slots=True, kw_only=True)
class Info:
    """A filesystem's shape, and where in the image it was found: `offset` is in bytes."""

    version: int
    uuid: UUID
    label: bytes
    block_size: int
    sector_size: int
    inode_size: int
    blocks: int
    ag_count: int
    ag_blocks: int
    realtime_blocks: int
    features: frozenset[str]
    log: str
    offset: int
    partition: int | None
    metadump: bool
    replayed: bool = False
    volume: str | None = None
    obfuscated: bool = False
    superblock_ag: int = 0
    rt_extent_blocks: int = 0
    rt_group_count: int = 0
    rt_group_blocks: int = 0
    rt_start: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class DiskPiece:
    """`len` bytes, from byte `offset` of some blocks, at `disk_offset` of `disk`, which is None if it was not given."""

    offset: int
    len: int
    disk: str | None
    disk_offset: int


@dataclass(frozen=True, slots=True, kw_only=True)
class LoggedInode:
    """An inode as a transaction leaves it: `type` is None if freed. `paths` are the final ones, or those on disk."""

    ino: int
    type: str | None
    size: int
    nlink: int
    paths: tuple[bytes, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class LogTransaction:
    """A committed transaction. `lsn` is the cycle and sector at which it starts; `items` counts by type."""

    lsn: tuple[int, int]
    id: int
    bytes: int
    items: dict[str, int]
    inodes: tuple[LoggedInode, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Mapping:
    """A run of blocks and one of their owners: an inode number, or a word such as "log" or "free".

    `ag` is None in the realtime section. `offset` is where the first block lies in the owner's fork.
    """

    ag: int | None
    start: int
    len: int
    owner: int | str
    offset: int
    unwritten: bool
    attr: bool
    bmbt: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Extent:
    """A run of a fork's blocks from `offset` on, and where it lies. `ag` is None in the realtime section."""

    offset: int
    ag: int | None
    start: int
    len: int
    unwritten: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeExtent:
    """A run of free blocks."""

    ag: int
    start: int
    len: int


@dataclass(frozen=True, slots=True, kw_only=True)
class InodeChunk:
    """64 inodes from `start_ino`, which counts within the AG. `present` and `free` have a bit for each."""

    ag: int
    start_ino: int
    present: int
    free: int
    free_count: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Loss:
    """Bytes of a file that could not be read, and why."""

    bytes: range
    cause: Error


@dataclass(frozen=True, slots=True, kw_only=True)
class Salvaged:
    """Some of a file's contents, with zeros for what is `lost`."""

    data: bytes
    lost: tuple[Loss, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Refcount:
    """A run of blocks that are shared, or with `cow`, staged for a copy on write."""

    ag: int
    start: int
    len: int
    refcount: int
    cow: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Stat:
    """The fixed fields of an inode. `type` is one of file, dir, symlink, fifo, char, block and socket."""

    ino: int
    type: str
    mode: int
    nlink: int
    uid: int
    gid: int
    project: int
    generation: int
    size: int
    blocks: int
    atime_ns: int
    mtime_ns: int
    ctime_ns: int
    crtime_ns: int | None
    major: int
    minor: int
    realtime: bool
    reflink: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class DirEntry:
    """A name in a directory. `type` is None where the directory does not record it."""

    name: bytes
    ino: int
    type: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class WalkEntry:
    """Something below a directory, with the path from there."""

    path: bytes
    stat: Stat


@dataclass(frozen=True, slots=True, kw_only=True)
class Names:
    """An inode's paths, one for each hard link; or if it has none, a label such as "unlinked"."""

    ino: int
    paths: tuple[bytes, ...]
    label: str | None


@dataclass(frozen=True, slots=True, kw_only=True)
class Usage:
    """The space that some regular files use, in bytes.

    `total` adds up their mappings, `distinct` counts each block once, `exclusive` is what deleting them would
    free, and `shared` is the part of `distinct` with several mappings. `path` is None for the set of all
    that was asked about. Below a file that was given by number, it is relative to that.
    """

    path: bytes | None
    ino: int | None
    total: int
    distinct: int
    exclusive: int
    shared: int


@dataclass(frozen=True, slots=True, kw_only=True)
class UsageReport:
    """A row for each file that was asked about, all of them as one set, and its distinct bytes by reference count."""

    rows: tuple[Usage, ...]
    total: Usage
    by_refcount: dict[int, int]
    gaps: tuple[Error, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class SharedRange:
    """`len` bytes that a file has at `offset`, and another reads from the same place at `other_offset`."""

    offset: int
    len: int
    other_offset: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Sharer:
    """Another inode that maps blocks of a file, and the bytes of those blocks."""

    ino: int
    bytes: int
    ranges: tuple[SharedRange, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Finding:
    """One thing that a check has to say. `severity` is "damage" or "notice", and `code` is stable.

    `omitted` counts further findings like it that are not listed.
    """

    severity: str
    code: str
    message: str
    place: Place
    expected: str | None
    found: str | None
    inodes: tuple[int, ...]
    paths: tuple[bytes, ...]
    omitted: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """The result of a check. `verdict` is "clean", "damaged", "incomplete" or, after a crash, "provisional"."""

    verdict: str
    findings: tuple[Finding, ...]
