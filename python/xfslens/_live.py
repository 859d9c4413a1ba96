"""The same questions, put to a mounted filesystem."""

import ctypes
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from . import _convert as convert
from . import _header as c
from ._files import c_inos
from ._iterator import Records, answer
from ._library import StrPath, c_path, call, new_handle, unsigned
from ._monitor import OnProgress, monitor
from ._places import Bytes, Where, c_byte_ranges
from ._records import Mapping, Names, Sharer, UsageReport
from ._rescue import HITS, Hit
from ._resource import Resource
from ._space import AG_FREE_SPACES, AgFreeSpace, SpaceReport, space_report
from ._usage import c_usage_options, new_list, usage_report


@dataclass(frozen=True, slots=True, kw_only=True)
class MountInfo:
    """A mounted filesystem's shape, and its device by the kernel's name, which is None without sysfs.

    The device starts at byte `offset` of `disk`, whose sectors the kernel's log counts. A `stacked` disk
    is a logical volume or an array.
    """

    block_size: int
    blocks: int
    ag_count: int
    ag_blocks: int
    device: str | None
    disk: str | None
    offset: int
    stacked: bool


class Mount(Resource):
    """A mounted XFS, which is busy until this is closed. Its methods answer as those of `Filesystem` and `Inode` do.

    Paths are the system's own. Bytes and sectors count from the start of the filesystem's own device.
    """

    @cached_property
    def info(self) -> MountInfo:
        """Its shape and its device."""
        handle, s = self._handle, c.xfslens_live_info()
        call("live_get_info", handle, ctypes.byref(s))
        return MountInfo(
            block_size=s.block_size,
            blocks=s.blocks,
            ag_count=s.ag_count,
            ag_blocks=s.ag_blocks,
            device=s.device and s.device.decode(),
            disk=s.disk and s.disk.decode(),
            offset=s.offset,
            stacked=bool(s.flags & c.XFSLENS_LIVE_STACKED),
        )

    def owners(self, *where: Where, progress: OnProgress = None) -> Records[Mapping]:
        """Every mapping of the blocks that hold some bytes or sectors, or of the whole data device."""
        ranges = c_byte_ranges(where or [Bytes(0, self.info.blocks * self.info.block_size)])
        with monitor(progress) as watched:
            found = self._handle.make("live_owners", ranges, len(ranges), watched)
        return answer(found, convert.MAPPINGS)

    def hits(self, *where: Where, progress: OnProgress = None) -> Records[Hit]:
        """What losing some bytes or sectors means, and to whom."""
        ranges = c_byte_ranges(where)
        with monitor(progress) as watched:
            found = self._handle.make("live_hits", ranges, len(ranges), watched)
        return answer(found, HITS)

    def names(self, inodes: Iterable[int], *, progress: OnProgress = None) -> Records[Names]:
        """The paths of each distinct inode. The mount is walked until all are found, so ask about many at once."""
        numbers = c_inos(list(inodes))
        with monitor(progress) as watched:
            found = self._handle.make("live_names", numbers, len(numbers), watched)
        return answer(found, convert.NAMES)

    def usage(
        self,
        *paths: StrPath,
        depth: int | None = 0,
        all: bool = False,
        partial: bool = False,
        progress: OnProgress = None,
    ) -> UsageReport:
        """The space that files and directories use, as `xfslens du --live` tells it."""
        names = [c_path(path) for path in paths]
        subjects, rows = (ctypes.c_char_p * len(names))(*names), new_list()
        with monitor(progress) as watched:
            options, output = c_usage_options(depth, all), ctypes.byref(rows._as_parameter_)
            counts = self._handle.make("live_usage", subjects, len(names), options, watched, None, output)
        return usage_report(names, rows, counts, partial)

    def sharers(self, path: StrPath, *, ranges: bool = False, progress: OnProgress = None) -> Records[Sharer]:
        """Each other inode that maps a block of a regular file; with `ranges`, also which parts."""
        with monitor(progress) as watched:
            found = self._handle.make("live_sharers", c_path(path), c.XFSLENS_SHARERS_RANGES * bool(ranges), watched)
        return answer(found, convert.SHARERS)

    def diff(self, path: StrPath, other: StrPath) -> Records[range]:
        """The bytes in which two regular files may differ: where they do not read from the same place."""
        return Records(self._handle.make("live_diff", c_path(path), c_path(other)), convert.BYTE_RANGES)

    def space(self, *, progress: OnProgress = None) -> SpaceReport:
        """Where the space of the data device is, as far as the kernel tells."""
        return space_report(self._handle, "live_space", progress)

    def free_space(self, *, progress: OnProgress = None) -> Records[AgFreeSpace]:
        """The free space of each AG. It warns if no chunk of inodes can be added."""
        with monitor(progress) as watched:
            found = self._handle.make("live_free_space", watched)
        return answer(found, AG_FREE_SPACES)


def open_live(path: StrPath, *, no_rmap: bool = False, threads: int = 0) -> Mount:
    """The mounted XFS that holds `path`, or that is mounted from the block device at `path`."""
    flags = c.XFSLENS_OPEN_NO_RMAP * bool(no_rmap)
    return Mount(new_handle("live_open", c_path(path), flags, unsigned(threads, 32, "threads"), free="live_close"))
