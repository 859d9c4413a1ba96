"""Failing disks: their lists of bad places, what losing those means, and what a copy needs."""

import ctypes
from dataclasses import dataclass
from typing import Any

from . import _convert as convert
from . import _header as c
from ._errors import Error
from ._files import File, c_inos, ino_of
from ._inode import fork_of
from ._iterator import Reading, Records, T, answer, read_all, warn_of, warn_of_gaps
from ._library import StrPath, c_path, new_handle, text_from, unsigned
from ._monitor import OnProgress, monitor
from ._places import Blocks, Fsblocks, Where, c_byte_ranges, c_ranges, locations
from ._records import Extent, Names
from ._resource import Resource


@dataclass(frozen=True, slots=True, kw_only=True)
class Hit:
    """A run of bytes, and what losing it means to one owner. `kind` is as in the command's summary.

    `offset` counts in the file for the kind "data", and otherwise in the device. `redundant` says that a
    mirror or parity has these bytes too.
    """

    kind: str
    owner: int | str | None
    offset: int
    len: int
    redundant: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class LostNames:
    """The entries that are lost with a directory's inode. Their count is an estimate unless it is `exact`."""

    ino: int
    count: int
    exact: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Summary:
    """What losing some places means. `names` and `lost_names` go by inode. With `gaps`, it may lack files."""

    hits: tuple[Hit, ...]
    names: dict[int, Names]
    lost_names: dict[int, LostNames]
    gaps: tuple[Error, ...]


@dataclass(frozen=True, slots=True, kw_only=True)
class Recovered:
    """What `recover` wrote. `unreadable` counts mapped bytes that are zeros in it, and `gaps` tells why."""

    size: int
    size_exact: bool
    extents: int
    copied: int
    unreadable: int
    gaps: tuple[Error, ...]


def hit(s: c.xfslens_hit) -> Hit:
    return Hit(
        kind=convert.word("hit_kind", s.kind),
        owner=convert.word("owner", s.owner) if s.owner < 0 else s.owner or None,
        offset=s.offset,
        len=s.len,
        redundant=bool(s.flags & c.XFSLENS_HIT_FLAG_REDUNDANT),
    )


def lost_names(s: c.xfslens_lost_directory) -> LostNames:
    return LostNames(ino=s.ino, count=s.names, exact=bool(s.flags & c.XFSLENS_LOST_EXACT))


HITS = Reading("hits", c.xfslens_hit, hit)
LOST_NAMES = Reading("lost_directories", c.xfslens_lost_directory, lost_names)
RECOVERED: Reading[c.xfslens_recovered] = Reading("recovered", c.xfslens_recovered, lambda s: s)


def encoded(text: str | bytes) -> bytes:
    return text.encode(errors="surrogateescape") if isinstance(text, str) else bytes(memoryview(text))


def parse_ddrescue(text: str | bytes, *, image: StrPath | None = None) -> list[range]:
    """The bytes that the text of a ddrescue map has not rescued, counted in the copy.

    After ddrescue's -i or -o the disk counts otherwise. With `image`, they are counted in whichever of the two that is.
    """
    text = encoded(text)
    if image is None:
        return list(answer(new_handle("parse_ddrescue", text, len(text)), convert.BYTE_RANGES))
    return list(answer(new_handle("parse_ddrescue_for", text, len(text), c_path(image)), convert.BYTE_RANGES))


def parse_badblocks(text: str | bytes, block_size: int = 1024) -> list[range]:
    """The bytes of the blocks in a list that `badblocks -b block_size` wrote."""
    text = encoded(text)
    listed = new_handle("parse_badblocks", text, len(text), unsigned(block_size, 64, "block_size"))
    return list(Records(listed, convert.BYTE_RANGES))


def format_ddrescue_domain(wanted: Where) -> str:
    """The text of a map that has `ddrescue --domain-mapfile` copy only `wanted`, such as the `used_bytes()`."""
    ranges = c_byte_ranges([wanted])
    return text_from("format_ddrescue_domain", ranges, len(ranges)).decode()


class Rescue(Resource):
    """The methods of `Filesystem` for bad sectors and unreadable files."""

    def unrescued(self) -> list[range]:
        """The bytes of `unreadable` that belong to the image, for `summary` and `owners`.

        The map of a copy of one partition goes on to list the rest of the disk, which is left out.
        """
        return list(Records(self._handle.make("unrescued"), convert.BYTE_RANGES))

    def hits(self, *where: Where, on_rtdev: bool = False, progress: OnProgress = None) -> Records[Hit]:
        """What each of some bytes or sectors of the image, or of the realtime device, is. `summary` adds the names."""
        ranges = c_byte_ranges(where)
        with monitor(progress) as watched:
            found = self._handle.make("rt_hits" if on_rtdev else "hits", ranges, len(ranges), watched)
        return answer(found, HITS)

    def summary(self, *where: Where, on_rtdev: bool = False, progress: OnProgress = None) -> Summary:
        """What losing some places means, as `xfslens owners --summary` tells it. Damage gives gaps and a warning.

        With `on_rtdev`, bytes and sectors count from the start of the realtime device.
        """
        fs, rt, places = self._handle, "rt_" if on_rtdev else "", list(locations(where))
        gaps: list[Error] = []

        def ask(name: str, reading: Reading[T], asked: "ctypes.Array[Any]") -> list[T]:
            with monitor(progress) as watched:
                listed = fs.make(name, asked, len(asked), *([] if name.endswith("holding") else [watched]))
            warn_of(listed.make("iter_warnings"), stacklevel=3)
            found, missing = read_all(Records(listed, reading))
            gaps.extend(missing)
            return found

        blocks = [place for place in places if isinstance(place, Blocks | Fsblocks)]
        lost = [place for place in places if not isinstance(place, Blocks | Fsblocks)]
        if blocks:
            lost += ask(f"{rt}bytes_holding", convert.BYTE_RANGES, c_ranges(blocks))
        hits = ask(f"{rt}hits", HITS, c_byte_ranges(lost))
        owned = [(hit.kind, hit.owner) for hit in hits if isinstance(hit.owner, int)]
        names = ask("names", convert.NAMES, c_inos([ino for _, ino in owned]))
        directories = ask("lost_names", LOST_NAMES, c_inos([ino for kind, ino in owned if kind == "inode"]))
        return Summary(
            hits=tuple(hits),
            names={it.ino: it for it in names},
            lost_names={it.ino: it for it in directories},
            gaps=warn_of_gaps(gaps, stacklevel=2),
        )

    def used_bytes(self, *, ignore_log: bool = False, on_rtdev: bool = False) -> Records[range]:
        """The bytes of the image, or of the realtime device, that a faithful copy needs.

        Unless the log is clean, that is all of them. `ignore_log` risks the last writes before a crash instead.
        """
        flags = c.XFSLENS_USED_IGNORE_LOG * bool(ignore_log)
        return answer(self._handle.make("rt_used_bytes" if on_rtdev else "used_bytes", flags), convert.BYTE_RANGES)

    def derive_extents(self, file: File, *, attr: bool = False, progress: OnProgress = None) -> Records[Extent]:
        """A fork's extents from the rmap trees alone. Its inode need not be readable."""
        ino = ino_of(self._handle, file)
        with monitor(progress) as watched:
            found = self._handle.make("derive_extents", ino, fork_of(attr), watched)
        return answer(found, convert.EXTENTS)

    def recover(
        self, file: File, output: StrPath, *, attr: bool = False, replace: bool = False, progress: OnProgress = None
    ) -> Recovered:
        """Write all that is left of a file to `output`, even if its inode or extent tree is unreadable."""
        ino, flags = ino_of(self._handle, file), c.XFSLENS_OUTPUT_REPLACE * bool(replace)
        with monitor(progress) as watched:
            done = self._handle.make("recover", ino, fork_of(attr), c_path(output), flags, watched)
        (s,), gaps = read_all(answer(done, RECOVERED))
        return Recovered(
            size=s.size,
            size_exact=bool(s.flags & c.XFSLENS_RECOVERED_SIZE_EXACT),
            extents=s.extents,
            copied=s.copied,
            unreadable=s.unreadable,
            gaps=warn_of_gaps(gaps, stacklevel=2),
        )
