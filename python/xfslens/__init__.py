"""Read an XFS filesystem without mounting it: owners, extents, sharing, names, contents and a check.

    with xfslens.open("disk.img") as fs:
        for mapping in fs.owners(xfslens.Sectors(123456, 8)):
            print(mapping.owner, mapping.offset)

Positions and lengths count filesystem blocks unless they are said to be bytes. Names are `bytes`.
"""

from ._deleted import DeletedFile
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
from ._monitor import Progress
from ._open import open, open_bytes
from ._places import Blocks, Bytes, Fsblocks, Sectors
from ._realtime import RtGroup, RtMapping, RtRefcount
from ._records import (
    DirEntry,
    DiskPiece,
    Extent,
    Finding,
    FreeExtent,
    Info,
    LoggedInode,
    LogTransaction,
    Mapping,
    Names,
    Refcount,
    Report,
    Sharer,
    Stat,
    Usage,
    UsageReport,
    WalkEntry,
)
from ._volumes import Volume, volumes

__all__ = [
    "Blocks",
    "Bytes",
    "ChecksumError",
    "DamagedError",
    "DeletedFile",
    "DirEntry",
    "DiskPiece",
    "Error",
    "Extent",
    "Extracted",
    "Filesystem",
    "Finding",
    "FreeExtent",
    "Fsblocks",
    "Incomplete",
    "Info",
    "Inode",
    "LogTransaction",
    "LoggedInode",
    "Mapping",
    "Names",
    "NoDataError",
    "NotDirectoryError",
    "NotFoundError",
    "NotXfsError",
    "Place",
    "Progress",
    "Records",
    "Refcount",
    "Report",
    "RtGroup",
    "RtMapping",
    "RtRefcount",
    "Sectors",
    "Sharer",
    "Stat",
    "UnsupportedError",
    "Usage",
    "UsageReport",
    "Volume",
    "WalkEntry",
    "XfsWarning",
    "open",
    "open_bytes",
    "volumes",
]
