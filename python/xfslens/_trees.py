"""A filesystem's groups and the records of their B+trees."""

import ctypes
from dataclasses import dataclass
from typing import TYPE_CHECKING

from . import _convert as convert
from . import _header as c
from . import _realtime as realtime
from ._batches import MappingBatch, Numbers, mappings_at
from ._iterator import Reading, Records, T
from ._library import call, unsigned
from ._places import ag_number
from ._realtime import RtMapping, RtRefcount
from ._records import FreeExtent, InodeChunk, Mapping, Refcount
from ._resource import Resource

if TYPE_CHECKING:
    from typing_extensions import Buffer


@dataclass(frozen=True, slots=True, kw_only=True)
class Group:
    """An AG, a realtime group or a zone. `start` counts from the start of its section."""

    number: int
    start: int
    len: int
    used: int


class Trees(Resource):
    """The methods of `Filesystem` that ask its trees."""

    def ags(self) -> list[Group]:
        """The allocation groups."""
        info = c.xfslens_info()
        call("get_info", self._handle, ctypes.byref(info))
        return [self._group(0, number) for number in range(info.ag_count)]

    def rt_groups(self) -> list[Group]:
        """The realtime groups, which on a zoned filesystem are its zones."""
        section = c.xfslens_realtime_info()
        call("get_realtime_info", self._handle, ctypes.byref(section))
        return [self._group(c.XFSLENS_RT_GROUP, number) for number in range(section.group_count)]

    def _group(self, first: int, number: int) -> Group:
        s = c.xfslens_group()
        call("get_group", self._handle, first + number, ctypes.byref(s))
        return Group(number=number, start=s.start, len=s.len, used=s.used)

    def mappings_at(self, blocks: Numbers, *, out: "Buffer | None" = None) -> MappingBatch:
        """The rmap records that cover each of many blocks, at the speed of C. A free block has none.

        `blocks` is a buffer of integers in pairs of AG and block, fastest as uint32. `out` is a writable buffer
        for the records; one that is too small is an Error with EOVERFLOW.
        """
        return mappings_at(self._handle, blocks, out)

    def rmap(self, ag: int | None = None, start: int | None = None, len: int = 1) -> Records[Mapping]:
        """Whole records of the rmap trees: all, one AG's, or those that cover any of `len` blocks from `start`."""
        return self._tree(c.XFSLENS_TREE_RMAP, convert.MAPPINGS, ag, start, len)

    def refcounts(self, ag: int | None = None, start: int | None = None, len: int = 1) -> Records[Refcount]:
        """Records of the refcount trees, chosen as for `rmap`."""
        return self._tree(c.XFSLENS_TREE_REFCOUNT, convert.REFCOUNTS, ag, start, len)

    def rt_rmap(self, group: int | None = None, start: int | None = None, len: int = 1) -> Records[RtMapping]:
        """Records of the realtime groups' rmap trees, chosen as for `rmap`. `start` counts within the group."""
        return self._tree(c.XFSLENS_TREE_RTRMAP, realtime.MAPPINGS, group, start, len)

    def rt_refcounts(self, group: int | None = None, start: int | None = None, len: int = 1) -> Records[RtRefcount]:
        """Records of the realtime groups' refcount trees, chosen as for `rt_rmap`."""
        return self._tree(c.XFSLENS_TREE_RTREFCOUNT, realtime.REFCOUNTS, group, start, len)

    def rt_refcount_of(self, group: int, block: int) -> int:
        """What `refcount_of` tells, for a block of a realtime group."""
        return self.refcount_of(c.XFSLENS_RT_GROUP + unsigned(group, 24, "group"), block)

    def free_extents(
        self, ag: int | None = None, start: int | None = None, len: int = 1, *, by_size: bool = False
    ) -> Records[FreeExtent]:
        """Free space by block, chosen as for `rmap`; or from the tree by size, which takes no `start`."""
        return self._tree(c.XFSLENS_TREE_CNT if by_size else c.XFSLENS_TREE_BNO, convert.FREE_EXTENTS, ag, start, len)

    def inode_chunks(
        self, ag: int | None = None, start: int | None = None, len: int = 1, *, free: bool = False
    ) -> Records[InodeChunk]:
        """Records of the inode trees, or of the free-inode trees. `start` and `len` count inodes within the AG."""
        return self._tree(c.XFSLENS_TREE_FINO if free else c.XFSLENS_TREE_INO, convert.INODE_CHUNKS, ag, start, len)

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
