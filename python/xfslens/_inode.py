"""Files, directories and other inodes."""

import ctypes
import io
import sys
from functools import cached_property
from typing import TYPE_CHECKING, Any

from . import _convert as convert
from . import _header as c
from ._batches import Numbers, extents_at
from ._contents import Contents
from ._iterator import Records, answer
from ._library import Handle, StrPath, c_path, call, unsigned
from ._monitor import OnProgress, monitor
from ._records import DirEntry, Extent, Salvaged, Sharer, Stat, WalkEntry
from ._resource import Resource

if TYPE_CHECKING:
    from typing_extensions import Buffer


def fork_of(attr: bool) -> int:
    return c.XFSLENS_FORK_ATTR if attr else c.XFSLENS_FORK_DATA


class Inode(Resource):
    """Something in a filesystem that is in use. `Filesystem.inode` gives one."""

    @cached_property
    def stat(self) -> Stat:
        """Its fixed fields."""
        fields = c.xfslens_stat()
        call("inode_stat", self._handle, ctypes.byref(fields))
        return convert.stat(fields)

    def extents(self, *, attr: bool = False) -> Records[Extent]:
        """Where the blocks of its data fork lie, or those of its attribute fork."""
        return Records(self._handle.make("inode_extents", fork_of(attr)), convert.EXTENTS)

    def extents_at(self, offsets: Numbers, *, attr: bool = False, out: "Buffer | None" = None) -> "ctypes.Array[Any]":
        """The extent at each of many blocks of a fork, as a buffer of `struct xfslens_extent`: all zero in a hole.

        `offsets` is a buffer of integers, fastest as uint64. `out` is a writable buffer for the records.
        """
        return extents_at(self._handle, fork_of(attr), offsets, out)

    def confirm_extents(self, offset: int = 0, len: int | None = None, *, attr: bool = False) -> None:
        """Raise DamagedError if the rmap or free-space trees contradict the extents of these bytes, by default all."""
        len = 2**64 - 1 if len is None else unsigned(len, 64, "len")
        call("inode_confirm_extents", self._handle, fork_of(attr), unsigned(offset, 64, "offset"), len)

    def confirm_holes(self, *, attr: bool = False) -> None:
        """Raise DamagedError unless a fork's extents account for all of its blocks, so that its holes are true."""
        call("inode_confirm_holes", self._handle, fork_of(attr))

    def salvage(self, offset: int, len: int) -> Salvaged:
        """Read past bad sectors, each of which costs 512 bytes. Short at the file's end, and before other damage."""
        offset, handle = unsigned(offset, 64, "offset"), self._handle
        len = min(unsigned(len, 64, "len"), max(self.stat.size - offset, 0))
        buffer, lost = ctypes.create_string_buffer(len), Handle(ctypes.c_void_p(), "iter_free", None)
        count = call("inode_salvage", handle, buffer, len, offset, ctypes.byref(lost._as_parameter_))
        return Salvaged(data=bytes(memoryview(buffer)[:count]), lost=tuple(Records(lost, convert.LOSSES)))

    def open(self) -> io.BufferedReader:
        """A regular file's contents. Holes and unwritten extents read as zeros."""
        return io.BufferedReader(Contents(self._handle, self.stat.size))

    def target(self) -> bytes:
        """Where a symlink points."""
        handle, target = self._handle, ctypes.c_void_p()
        length = call("inode_target", handle, ctypes.byref(target))
        return ctypes.string_at(target, length)

    def xattrs(self) -> dict[bytes, bytes]:
        """Its extended attributes, by names such as b"user.comment"."""
        return dict(Records(self._handle.make("inode_xattrs"), convert.XATTRS))

    def entries(self) -> Records[DirEntry]:
        """A directory's entries in the order that they are stored, without . and .."""
        return Records(self._handle.make("inode_entries"), convert.DIR_ENTRIES)

    def lookup(self, name: StrPath) -> int | None:
        """The inode number of a directory's entry, whose inode need not be readable."""
        ino = ctypes.c_uint64()
        return ino.value if call("inode_lookup", self._handle, c_path(name), ctypes.byref(ino)) else None

    def walk(self, max_depth: int | None = None) -> Records[WalkEntry]:
        """All below a directory, depth first. A `max_depth` of 1 gives only its own entries."""
        depth = sys.maxsize if max_depth is None else unsigned(max_depth, 32, "max_depth")
        return Records(self._handle.make("inode_walk", depth), convert.WALK_ENTRIES)

    def sharers(self, *, ranges: bool = False, progress: OnProgress = None) -> Records[Sharer]:
        """Each other inode that maps a block of this regular file; with `ranges`, also which parts."""
        with monitor(progress) as watched:
            found = self._handle.make("inode_sharers", c.XFSLENS_SHARERS_RANGES * bool(ranges), watched)
        return answer(found, convert.SHARERS)

    def diff(self, other: "Inode") -> Records[range]:
        """The bytes in which two regular files may differ: where they do not read from the same place."""
        return Records(self._handle.make("inode_diff", other._handle), convert.BYTE_RANGES)

    def __repr__(self) -> str:
        return "<xfslens.Inode, closed>" if self._open_handle is None else f"<xfslens.Inode {self.stat.ino}>"
