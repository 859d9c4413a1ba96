"""Opening a filesystem."""

import ctypes
import io
import os
from typing import TYPE_CHECKING

from . import _convert as convert
from . import _header as c
from ._file_object import BinaryFile, FileObjects
from ._filesystem import Filesystem
from ._iterator import Reading, Records, answer, warn_of
from ._library import Handle, StrPath, c_path, new_handle, unsigned
from ._options import Options, c_options
from ._places import Where, c_byte_ranges

if TYPE_CHECKING:
    from typing_extensions import Unpack


def open(image: StrPath | int | BinaryFile, **options: "Unpack[Options]") -> Filesystem:
    """Open an image, a block device, a whole or virtual disk, or a metadump, read-only.

    `image` is a path, a descriptor, or a binary file object with `read`, `seek` and `tell`. The options are the
    command's: `partition`, `volume`, `offset`, `other_disks` (for `--with`), `follow_anywhere`, `rtdev`, `logdev`,
    `unreadable` and `rt_unreadable` (for ddrescue maps), `no_replay`, `no_rmap`, `threads` and `cache_bytes`.
    A dirty log is replayed in memory. What casts doubt on every answer is issued as an `XfsWarning`.
    """
    files = FileObjects()
    if isinstance(image, str | bytes | os.PathLike):
        return opened("open", [c_path(image)], options, files)
    if isinstance(image, int):
        return opened("open_fd", [unsigned(image, 31, "a file descriptor")], options, files)
    # Only these exact types are sure to read what their descriptor does: a gzip.GzipFile has one too.
    raw = image.raw if type(image) is io.BufferedReader else image
    if type(raw) is io.FileIO and raw.seekable():
        return opened("open_fd", [raw.fileno()], options, files)
    return opened("open_reader", [files.reader(image)], options, files)


def open_bytes(image: bytes, **options: "Unpack[Options]") -> Filesystem:
    """Open an image in memory, with the options of `open`. Any buffer but `bytes` is copied, as it could change."""
    files = FileObjects()
    files.image = image if isinstance(image, bytes) else bytes(memoryview(image))
    return opened("open_memory", [files.image, len(files.image)], options, files)


def open_holding(image: StrPath, where: Where, **options: "Unpack[Options]") -> Records[tuple[Filesystem, list[range]]]:
    """Open each filesystem that holds any of some bytes or sectors of a disk, and tell which bytes it holds.

    The first also gets the bytes that none holds. One that cannot be opened is a gap.
    """
    files, ranges = FileObjects(), c_byte_ranges([where])
    given = ctypes.byref(c_options(options, files))

    def holder(s: c.xfslens_holder) -> tuple[Filesystem, list[range]]:
        handle = Handle(ctypes.c_void_p(s.fs), "close", files.to_keep())
        warn_of(handle.make("warnings"), stacklevel=5)
        return Filesystem(handle), [convert.byte_range(held) for held in s.ranges[: s.range_count]]

    found = new_handle("open_holding", c_path(image), given, ranges, len(ranges), memory=files.to_keep())
    return answer(found, Reading("holders", c.xfslens_holder, holder))


def opened(function: str, source: list[object], options: Options, files: FileObjects) -> Filesystem:
    given = ctypes.byref(c_options(options, files))
    handle = new_handle(function, *source, given, free="close", memory=files.to_keep())
    warn_of(handle.make("warnings"), stacklevel=3)
    return Filesystem(handle)
