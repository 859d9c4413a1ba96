"""Files, directories and other inodes."""

import ctypes
import io
import sys
from functools import cached_property

from . import _convert as convert
from . import _header as c
from ._contents import Contents
from ._iterator import Records, answer
from ._library import call, unsigned
from ._monitor import OnProgress, monitor
from ._records import DirEntry, Extent, Sharer, Stat, WalkEntry
from ._resource import Resource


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
        fork = c.XFSLENS_FORK_ATTR if attr else c.XFSLENS_FORK_DATA
        return Records(self._handle.make("inode_extents", fork), convert.EXTENTS)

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

    def walk(self, max_depth: int | None = None) -> Records[WalkEntry]:
        """All below a directory, depth first. A `max_depth` of 1 gives only its own entries."""
        depth = sys.maxsize if max_depth is None else unsigned(max_depth, 32, "max_depth")
        return Records(self._handle.make("inode_walk", depth), convert.WALK_ENTRIES)

    def sharers(self, *, progress: OnProgress = None) -> Records[Sharer]:
        """Each other inode that maps a block of this regular file."""
        with monitor(progress) as watched:
            found = self._handle.make("inode_sharers", 0, watched)
        return answer(found, convert.SHARERS)

    def diff(self, other: "Inode") -> Records[range]:
        """The bytes in which two regular files may differ: where they do not read from the same place."""
        return Records(self._handle.make("inode_diff", other._handle), convert.BYTE_RANGES)

    def __repr__(self) -> str:
        return "<xfslens.Inode, closed>" if self._open_handle is None else f"<xfslens.Inode {self.stat.ino}>"
