"""An open filesystem, and the questions that it answers."""

import ctypes
from collections.abc import Iterable
from functools import cached_property

from . import _convert as convert
from . import _header as c
from ._changes import CHANGES, Change
from ._deleted import DELETED_FILES, DeletedFile
from ._editing import Editing
from ._extract import Extracted, extract
from ._files import File, c_inos, c_subjects, open_inode
from ._inode import Inode
from ._iterator import Records, answer
from ._library import StrPath, c_path, call, text_from
from ._monitor import OnProgress, monitor
from ._places import Blocks, Where, c_range, c_ranges, locations
from ._records import DiskPiece, Info, LogTransaction, Mapping, Names, Report, UsageReport
from ._rescue import Rescue
from ._space import Space
from ._space_map import SpaceMap, space_map
from ._trees import Trees
from ._usage import c_usage_options, new_list, usage_report


class Filesystem(Trees, Space, Rescue, Editing):
    """An XFS filesystem, open for reading. Threads may share it, and calls release the GIL.

    A file is named by its path from the filesystem's root, or by its inode number. Long calls take
    `progress`, a callback; an exception from it cancels the call, as Ctrl-C does.
    """

    @cached_property
    def info(self) -> Info:
        """Sizes, identity, features and the state of the log."""
        fields, rt = c.xfslens_info(), c.xfslens_realtime_info()
        call("get_realtime_info", self._handle, ctypes.byref(rt))
        call("get_info", self._handle, ctypes.byref(fields))
        return convert.info(fields, call("log_state", self._handle), rt, text_from("get_volume", self._handle))

    def inode(self, file: File, *, directory: int | None = None) -> Inode:
        """A file, a directory or any other inode. A final symlink is not followed.

        A path starts at the root, or at the inode `directory`, which needs no way from the root.
        """
        return open_inode(self._handle, file, directory)

    def owners(self, *where: Where, on_rtdev: bool = False, progress: OnProgress = None) -> Records[Mapping]:
        """Every mapping of some blocks, or of the whole data device: clipped, in disk order, free space included.

        With `on_rtdev`, bytes and sectors count from the start of the realtime device, and the whole is that section.
        Without an rmap tree each call reads all inodes, so ask about many blocks at once.
        """
        whole = c.XFSLENS_RANGE_REALTIME_SECTION if on_rtdev else c.XFSLENS_RANGE_DATA_DEVICE
        ranges = c_ranges(locations(where), on_rtdev) if where else (c.xfslens_range * 1)(c.xfslens_range(whole))
        with monitor(progress) as watched:
            found = self._handle.make("owners", ranges, len(ranges), watched)
        return answer(found, convert.MAPPINGS)

    def names(self, inodes: Iterable[int], *, progress: OnProgress = None) -> Records[Names]:
        """The paths of each distinct inode, in order of their numbers. Ask about many at once."""
        numbers = c_inos(list(inodes))
        with monitor(progress) as watched:
            found = self._handle.make("names", numbers, len(numbers), watched)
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

    def usage(
        self, *files: File, depth: int | None = 0, all: bool = False, partial: bool = False, progress: OnProgress = None
    ) -> UsageReport:
        """The space that files and directories use, each alone and all together, as `xfslens du` tells it.

        `depth` adds a row for each directory down to that many levels, or with None at any. `all` adds one for each
        file there too, so `du --all` is `depth=None, all=True`. With `partial`, damage gives gaps and does not raise.
        """
        paths, subjects = [b"" if isinstance(file, int) else c_path(file) for file in files], c_subjects(files)
        rows = new_list()
        with monitor(progress) as watched:
            options, output = c_usage_options(depth, all), ctypes.byref(rows._as_parameter_)
            counts = self._handle.make("usage", subjects, len(files), options, watched, output)
        return usage_report(paths, rows, counts, partial)

    def space_map(self, *, progress: OnProgress = None) -> SpaceMap:
        """A survey of every block, as `xfslens map` draws it. Damage gives gaps and a warning."""
        return space_map(self._handle, progress)

    def extract(
        self,
        *files: File,
        to: StrPath | int,
        tar: bool = False,
        replace: bool = False,
        orphans: bool = False,
        progress: OnProgress = None,
    ) -> Extracted:
        """Save files and directories, by default all, at their paths below the folder `to`, as `cp -a` would.

        Damage is a result and a warning, not an exception. Without `replace`, a call that was cut off can be repeated.
        With `orphans`, what no path from the root reaches is saved too, below lost+found.
        With `tar`, `to` is a pax archive: its path, or a file descriptor.
        """
        flags = c.XFSLENS_OUTPUT_REPLACE * bool(replace) | c.XFSLENS_EXTRACT_ORPHANS * bool(orphans)
        return extract(self._handle, files, to, flags | c.XFSLENS_EXTRACT_TAR * bool(tar), progress)

    def changes(
        self, new: "Filesystem", *, ranges: bool = False, all_contents: bool = False, progress: OnProgress = None
    ) -> Records[Change]:
        """What changed from this state of a filesystem to `new`: a record for each name, in order of paths.

        `ranges` adds the bytes that a backup must copy. `all_contents` compares files whose inodes are unchanged too.
        """
        flags = c.XFSLENS_CHANGES_RANGES * bool(ranges) | c.XFSLENS_CHANGES_ALL_CONTENTS * bool(all_contents)
        with monitor(progress) as watched:
            found = self._handle.make("changes", new._handle, flags, watched)
        return answer(found, CHANGES)

    def deleted_files(self, *, scan: bool = False, progress: OnProgress = None) -> Records[DeletedFile]:
        """The deleted files of which a name or some data survives. With `scan`, all free space is read too."""
        with monitor(progress) as watched:
            found = self._handle.make("deleted_files", c.XFSLENS_SEARCH_FREE_SPACE * bool(scan), watched)
        return answer(found, DELETED_FILES)

    def undelete(
        self,
        *files: File,
        to: StrPath | int,
        tar: bool = False,
        replace: bool = False,
        scan: bool = False,
        progress: OnProgress = None,
    ) -> Extracted:
        """Save the deleted files at or below `files`, by default all, as `extract` saves those in use."""
        flags = c.XFSLENS_OUTPUT_REPLACE * bool(replace) | c.XFSLENS_SEARCH_FREE_SPACE * bool(scan)
        flags |= c.XFSLENS_EXTRACT_DELETED | c.XFSLENS_EXTRACT_TAR * bool(tar)
        return extract(self._handle, files, to, flags, progress)

    def check(self, *, progress: OnProgress = None) -> Report:
        """Verify all metadata and cross-reference it. Damage is a result, not an exception."""
        verdict = ctypes.c_uint32()
        with monitor(progress) as watched:
            found = self._handle.make("check", watched, ctypes.byref(verdict))
        return Report(verdict=convert.word("verdict", verdict.value), findings=tuple(Records(found, convert.FINDINGS)))
