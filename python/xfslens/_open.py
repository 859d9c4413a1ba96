"""Opening a filesystem."""

import ctypes
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypedDict

from . import _header as c
from ._filesystem import Filesystem
from ._iterator import warn_of
from ._library import Handle, StrPath, c_path, call, unsigned

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Options(TypedDict, total=False):
    partition: int | None
    volume: str | None
    offset: int | None
    other_disks: Iterable[StrPath]
    follow_anywhere: bool
    rtdev: StrPath | None
    logdev: StrPath | None
    no_replay: bool
    no_rmap: bool
    threads: int | None
    cache_bytes: int | None


def open(image: StrPath | int, **options: "Unpack[Options]") -> Filesystem:
    """Open an image, a block device, a whole or virtual disk, or a metadump, by path or descriptor, read-only.

    The options are the command's: `partition`, `volume`, `offset`, `other_disks` (for `--with`), `follow_anywhere`,
    `rtdev`, `logdev`, `no_replay`, `no_rmap`, `threads` and `cache_bytes`. A dirty log is replayed in memory. What
    casts doubt on every answer, such as a log that could not be, is issued as an `XfsWarning`.
    """
    if isinstance(image, int):
        return opened("open_fd", [unsigned(image, 31, "a file descriptor")], options, None)
    return opened("open", [c_path(image)], options, None)


def open_bytes(image: bytes, **options: "Unpack[Options]") -> Filesystem:
    """Open an image in memory, with the options of `open`. Any buffer but `bytes` is copied, as it could change."""
    frozen = image if isinstance(image, bytes) else bytes(memoryview(image))
    return opened("open_memory", [frozen, len(frozen)], options, frozen)


def opened(function: str, source: list[object], options: Options, memory: object) -> Filesystem:
    pointer = ctypes.c_void_p()
    call(function, *source, ctypes.byref(c_options(options)), ctypes.byref(pointer))
    handle = Handle(pointer, "close", memory)
    warn_of(handle.make("warnings"), stacklevel=3)
    return Filesystem(handle)


def c_options(options: Options) -> c.xfslens_open_options:
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    # In C, 0 stands for the default.
    if options.get("partition") == 0:
        raise ValueError("partitions are numbered from 1")
    offset, cache_bytes = options.get("offset"), options.get("cache_bytes")
    rtdev, logdev = options.get("rtdev"), options.get("logdev")
    volume, given = options.get("volume"), options.get("other_disks", ())
    if isinstance(given, str | bytes):
        raise TypeError("other_disks takes a list of paths")
    disks = [c_path(disk) for disk in given]
    return c.xfslens_open_options(
        size=ctypes.sizeof(c.xfslens_open_options),
        cache_bytes=0 if cache_bytes is None else max(unsigned(cache_bytes, 63, "cache_bytes"), 1),
        flags=c.XFSLENS_OPEN_NO_RMAP * bool(options.get("no_rmap"))
        | c.XFSLENS_OPEN_NO_REPLAY * bool(options.get("no_replay"))
        | c.XFSLENS_OPEN_FOLLOW_ANYWHERE * bool(options.get("follow_anywhere"))
        | c.XFSLENS_OPEN_AT_OFFSET * (offset is not None),
        threads=unsigned(options.get("threads") or 0, 32, "threads"),
        rtdev=None if rtdev is None else c_path(rtdev),
        logdev=None if logdev is None else c_path(logdev),
        offset=unsigned(offset or 0, 64, "offset"),
        partition=unsigned(options.get("partition") or 0, 32, "partition"),
        volume=None if volume is None else c_path(volume),
        other_disks=(ctypes.c_char_p * len(disks))(*disks),
        other_disk_count=len(disks),
    )
