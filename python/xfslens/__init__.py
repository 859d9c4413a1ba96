"""Read an XFS filesystem without mounting it: owners, extents, sharing, names, contents and a check.

    with xfslens.open("disk.img") as fs:
        for mapping in fs.owners(xfslens.Sectors(123456, 8)):
            print(mapping.owner, mapping.offset)

Positions and lengths count filesystem blocks unless they are said to be bytes. Names are `bytes`.
"""

from ._batches import MappingBatch
from ._changes import Change
from ._deleted import DeletedFile
from ._editing import Edit, Rebuilt, Savings
from ._errors import (
    ChecksumError,
    DamagedError,
    Error,
    NoDataError,
    NotDirectoryError,
    NotFoundError,
    NotXfsError,
    Place,
    UnsupportedError,
    XfsWarning,
)
from ._extract import Extracted, Incomplete
from ._filesystem import Filesystem
from ._inode import Inode
from ._iterator import Records
from ._live import Mount, MountInfo, open_live
from ._monitor import Progress
from ._open import open, open_bytes, open_holding
from ._options import Rescued
from ._places import Blocks, Bytes, Fsblocks, Sectors
from ._realtime import RtMapping, RtRefcount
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
    Report,
    Salvaged,
    SharedRange,
    Sharer,
    Stat,
    Usage,
    UsageReport,
    WalkEntry,
)
from ._rescue import Hit, LostNames, Recovered, Summary, format_ddrescue_domain, parse_badblocks, parse_ddrescue
from ._space import AgFreeSpace, Capacity, SpaceReport
from ._space_map import Cell, FreeBucket, SpaceMap
from ._trees import Group
from ._volumes import Volume, volumes

__all__ = [
    "AgFreeSpace",
    "Blocks",
    "Bytes",
    "Capacity",
    "Cell",
    "Change",
    "ChecksumError",
    "DamagedError",
    "DeletedFile",
    "DirEntry",
    "DiskPiece",
    "Edit",
    "Error",
    "Extent",
    "Extracted",
    "Filesystem",
    "Finding",
    "FreeBucket",
    "FreeExtent",
    "Fsblocks",
    "Group",
    "Hit",
    "Incomplete",
    "Info",
    "Inode",
    "InodeChunk",
    "LogTransaction",
    "LoggedInode",
    "Loss",
    "LostNames",
    "Mapping",
    "MappingBatch",
    "Mount",
    "MountInfo",
    "Names",
    "NoDataError",
    "NotDirectoryError",
    "NotFoundError",
    "NotXfsError",
    "Place",
    "Progress",
    "Rebuilt",
    "Records",
    "Recovered",
    "Refcount",
    "Report",
    "Rescued",
    "RtMapping",
    "RtRefcount",
    "Salvaged",
    "Savings",
    "Sectors",
    "SharedRange",
    "Sharer",
    "SpaceMap",
    "SpaceReport",
    "Stat",
    "Summary",
    "UnsupportedError",
    "Usage",
    "UsageReport",
    "Volume",
    "WalkEntry",
    "XfsWarning",
    "format_ddrescue_domain",
    "open",
    "open_bytes",
    "open_holding",
    "open_live",
    "parse_badblocks",
    "parse_ddrescue",
    "volumes",
]
