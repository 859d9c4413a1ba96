"""An open filesystem, and the questions that it answers."""

import ctypes
import posixpath
from collections.abc import Iterable
from functools import cached_property
from typing import TypeAlias

from . import _convert as convert
from . import _header as c
from . import _realtime as realtime
from ._deleted import DELETED_FILES, DeletedFile
from ._extract import Extracted, extract
from ._inode import Inode
from ._iterator import Reading, Records, T, answer
from ._library import Handle, StrPath, c_path, call, unsigned
from ._monitor import OnProgress, monitor
from ._places import Blocks, Where, ag_number, c_range
from ._realtime import RtGroup, RtMapping, RtRefcount
from ._records import DiskPiece, FreeExtent, Info, LogTransaction, Mapping, Names, Refcount, Report, Usage, UsageReport
from ._resource import Resource

File: TypeAlias = StrPath | int


class Filesystem(Resource):
    """An XFS filesystem, open for reading. Threads may share it, and calls release the GIL.

    A file is named by its path from the filesystem's root, or by its inode number. Long calls take
    `progress`, a callback; an exception from it cancels the call, as Ctrl-C does.
    """

    @cached_property
    def info(self) -> Info:
        """Sizes, identity, features and the state of the log."""
        fields = c.xfslens_info()
        call("get_info", self._handle, ctypes.byref(fields))
        return convert.info(fields, call("log_state", self._handle))

    def inode(self, file: File) -> Inode:
        """A file, a directory or any other inode. A final symlink is not followed."""
        if isinstance(file, int):
            return Inode(self._handle.make("inode_open", unsigned(file, 64, "ino"), free="inode_close"))
        return Inode(self._handle.make("inode_resolve", c_path(file), free="inode_close"))

    def owners(self, *where: Where, progress: OnProgress = None) -> Records[Mapping]:
        """Every mapping of some blocks, or of the whole data device: clipped, in disk order, free space included.

        Without an rmap tree each call reads all inodes, so ask about many blocks at once.
        """
        ranges = [c_range(place) for place in where] or [c.xfslens_range(c.XFSLENS_RANGE_DATA_DEVICE)]
        with monitor(progress) as watched:
            found = self._handle.make("owners", (c.xfslens_range * len(ranges))(*ranges), len(ranges), watched)
        return answer(found, convert.MAPPINGS)

    def names(self, inodes: Iterable[int], *, progress: OnProgress = None) -> Records[Names]:
        """The paths of each distinct inode, in order of their numbers. Ask about many at once."""
        numbers = [unsigned(ino, 64, "ino") for ino in inodes]
        with monitor(progress) as watched:
            found = self._handle.make("names", (ctypes.c_uint64 * len(numbers))(*numbers), len(numbers), watched)
        return answer(found, convert.NAMES)

    def physical(self, blocks: Blocks) -> Records[DiskPiece]:
        """Where `blocks` lie on the disks, through partitions, volumes and arrays. Each copy of a mirror is a piece."""
        where = c_range(blocks)
        return Records(self._handle.make("physical", where.ag, where.start, where.len), convert.DISK_PIECES)

    def log_transactions(self, *, progress: OnProgress = None) -> Records[LogTransaction]:
        """The committed transactions between the log's tail and its head, oldest first. A clean log has none."""
        with monitor(progress) as watched:
            found = self._handle.make("log_transactions", watched)
        return answer(found, convert.LOG_TRANSACTIONS)

    def rmap(self, ag: int | None = None, start: int | None = None, len: int = 1) -> Records[Mapping]:
        """Whole records of the rmap trees: all, one AG's, or those that cover any of `len` blocks from `start`."""
        return self._tree(c.XFSLENS_TREE_RMAP, convert.MAPPINGS, ag, start, len)

    def refcounts(self, ag: int | None = None, start: int | None = None, len: int = 1) -> Records[Refcount]:
        """Records of the refcount trees, chosen as for `rmap`."""
        return self._tree(c.XFSLENS_TREE_REFCOUNT, convert.REFCOUNTS, ag, start, len)

    def rt_groups(self) -> list[RtGroup]:
        """The realtime groups, which on a zoned filesystem are its zones."""
        return realtime.groups(self._handle)

    def rt_rmap(self, group: int | None = None, start: int | None = None, len: int = 1) -> Records[RtMapping]:
        """Records of the realtime groups' rmap trees, chosen as for `rmap`. `start` counts within the group."""
        return self._tree(c.XFSLENS_TREE_RTRMAP, realtime.MAPPINGS, group, start, len)

    def rt_refcounts(self, group: int | None = None, start: int | None = None, len: int = 1) -> Records[RtRefcount]:
        """Records of the realtime groups' refcount trees, chosen as for `rt_rmap`."""
        return self._tree(c.XFSLENS_TREE_RTREFCOUNT, realtime.REFCOUNTS, group, start, len)

    def rt_refcount_of(self, group: int, block: int) -> int:
        """What `refcount_of` tells, for a block of a realtime group."""
        return self.refcount_of(c.XFSLENS_RT_GROUP + unsigned(group, 24, "group"), block)

    def free_extents(self, ag: int | None = None, start: int | None = None, len: int = 1) -> Records[FreeExtent]:
        """Free space by block, chosen as for `rmap`."""
        return self._tree(c.XFSLENS_TREE_BNO, convert.FREE_EXTENTS, ag, start, len)

    def _tree(self, tree: int, reading: Reading[T], ag: int | None, start: int | None, len: int) -> Records[T]:
        records = self._handle.make("tree", tree)
        if start is not None:
            if ag is None:
                raise ValueError("start counts within an AG, so it needs ag")
            call("iter_overlapping", records, ag_number(ag), unsigned(start, 64, "start"), unsigned(len, 64, "len"))
        elif ag is not None:
            call("iter_scan", records, ag_number(ag))
        return Records(records, reading)

    def refcount_of(self, ag: int, block: int) -> int:
        """How many times a block is held: 0 if it is free, 1 if it has one owner, more if it is shared."""
        count = ctypes.c_uint32()
        call("refcount_of", self._handle, ag_number(ag), unsigned(block, 32, "block"), ctypes.byref(count))
        return count.value

    def usage(self, *files: File, depth: int = 0, all: bool = False, progress: OnProgress = None) -> UsageReport:
        """The space that files and directories use, each alone and all together, as `xfslens du` tells it.

        `depth` adds a row for each directory down to that many levels, and `all` for each file there too.
        """
        paths = [b"" if isinstance(file, int) else c_path(file) for file in files]
        subjects = (c.xfslens_subject * len(files))()
        for subject, file, path in zip(subjects, files, paths, strict=True):
            subject.path, subject.ino = (None, unsigned(file, 64, "ino")) if isinstance(file, int) else (path, 0)
        flags = c.XFSLENS_USAGE_TOTAL | (c.XFSLENS_USAGE_ALL if all else 0)
        options = c.xfslens_usage_options(ctypes.sizeof(c.xfslens_usage_options), flags, unsigned(depth, 32, "depth"))

        def row(s: c.xfslens_usage_row) -> Usage:
            path = None if s.path is None else posixpath.join(paths[s.subject], *filter(None, [s.path]))
            sizes = {name: getattr(s, name) for name in ("total", "distinct", "exclusive", "shared")}
            return Usage(path=path, ino=s.ino or None, **sizes)

        handle, pointer = self._handle, ctypes.c_void_p()
        with monitor(progress) as watched:
            counts = handle.make("usage", subjects, len(files), ctypes.byref(options), watched, ctypes.byref(pointer))
            listed = Handle(pointer, "iter_free", handle.memory)
        *rows, total = answer(listed, Reading("usage_rows", c.xfslens_usage_row, row))
        return UsageReport(rows=tuple(rows), total=total, by_refcount=dict(Records(counts, convert.REFCOUNT_BYTES)))

    def extract(
        self, *files: File, to: StrPath, replace: bool = False, orphans: bool = False, progress: OnProgress = None
    ) -> Extracted:
        """Save files and directories, by default all, at their paths below the folder `to`, as `cp -a` would.

        Damage is a result and a warning, not an exception. Without `replace`, a call that was cut off can be repeated.
        With `orphans`, what no path from the root reaches is saved too, below lost+found.
        """
        flags = c.XFSLENS_OUTPUT_REPLACE * bool(replace) | c.XFSLENS_EXTRACT_ORPHANS * bool(orphans)
        return extract(self._handle, files, to, flags, progress)

    def deleted_files(self, *, scan: bool = False, progress: OnProgress = None) -> Records[DeletedFile]:
        """The deleted files of which a name or some data survives. With `scan`, all free space is read too."""
        with monitor(progress) as watched:
            found = self._handle.make("deleted_files", c.XFSLENS_SEARCH_FREE_SPACE * bool(scan), watched)
        return answer(found, DELETED_FILES)

    def undelete(
        self, *files: File, to: StrPath, replace: bool = False, scan: bool = False, progress: OnProgress = None
    ) -> Extracted:
        """Save the deleted files at or below `files`, by default all, as `extract` saves those in use."""
        flags = c.XFSLENS_OUTPUT_REPLACE * bool(replace) | c.XFSLENS_SEARCH_FREE_SPACE * bool(scan)
        return extract(self._handle, files, to, flags | c.XFSLENS_EXTRACT_DELETED, progress)

    def check(self, *, progress: OnProgress = None) -> Report:
        """Verify all metadata and cross-reference it. Damage is a result, not an exception."""
        verdict = ctypes.c_uint32()
        with monitor(progress) as watched:
            found = self._handle.make("check", watched, ctypes.byref(verdict))
        return Report(verdict=convert.word("verdict", verdict.value), findings=tuple(Records(found, convert.FINDINGS)))
