"""The options of every call that opens something."""

import ctypes
import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypedDict

from . import _header as c
from ._file_object import BinaryFile, FileObjects
from ._library import StrPath, c_path, c_path_or_null, unsigned
from ._places import Where, c_byte_ranges


@dataclass(frozen=True, slots=True)
class Rescued:
    """One of `other_disks` that is itself a copy, and the bytes that its rescue could not read."""

    path: StrPath
    unreadable: Where


class Options(TypedDict, total=False):
    partition: int | None
    volume: str | None
    offset: int | None
    other_disks: Iterable[StrPath | BinaryFile | Rescued]
    follow_anywhere: bool
    rtdev: StrPath | BinaryFile | None
    logdev: StrPath | BinaryFile | None
    unreadable: Where
    rt_unreadable: Where
    no_replay: bool
    no_rmap: bool
    threads: int | None
    cache_bytes: int | None


def c_disk(disk: StrPath | BinaryFile | Rescued | None, files: FileObjects) -> c.xfslens_disk:
    if disk is None:
        return c.xfslens_disk()
    if isinstance(disk, Rescued):
        lost = c_byte_ranges([disk.unreadable])
        return c.xfslens_disk(path=c_path(disk.path), unreadable=lost, unreadable_count=len(lost))
    if isinstance(disk, str | bytes | os.PathLike):
        return c.xfslens_disk(path=c_path(disk))
    return c.xfslens_disk(reader=files.reader(disk))


def c_options(options: Options, files: FileObjects) -> c.xfslens_open_options:
    """File objects among the options are added to `files`, which the filesystem has to keep."""
    for name in options.keys() - Options.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    # In C, 0 stands for the default.
    if options.get("partition") == 0:
        raise ValueError("partitions are numbered from 1")
    offset, cache_bytes, given = options.get("offset"), options.get("cache_bytes"), options.get("other_disks", ())
    if isinstance(given, str | bytes) or hasattr(given, "read"):
        raise TypeError("other_disks takes a list of disks")
    disks = [c_disk(disk, files) for disk in given]
    rtdev, logdev = c_disk(options.get("rtdev"), files), c_disk(options.get("logdev"), files)
    lost, rt_lost = c_byte_ranges([options.get("unreadable", ())]), c_byte_ranges([options.get("rt_unreadable", ())])
    # A file object serves one read at a time, so more threads would mostly wait.
    threads = options.get("threads")
    threads = int(bool(files.readers)) if threads is None else unsigned(threads, 32, "threads")
    return c.xfslens_open_options(
        size=ctypes.sizeof(c.xfslens_open_options),
        cache_bytes=0 if cache_bytes is None else max(unsigned(cache_bytes, 63, "cache_bytes"), 1),
        flags=c.XFSLENS_OPEN_NO_RMAP * bool(options.get("no_rmap"))
        | c.XFSLENS_OPEN_NO_REPLAY * bool(options.get("no_replay"))
        | c.XFSLENS_OPEN_FOLLOW_ANYWHERE * bool(options.get("follow_anywhere"))
        | c.XFSLENS_OPEN_AT_OFFSET * (offset is not None),
        threads=threads,
        rtdev=rtdev.path,
        rtdev_reader=rtdev.reader,
        logdev=logdev.path,
        logdev_reader=logdev.reader,
        unreadable=lost,
        unreadable_count=len(lost),
        rt_unreadable=rt_lost or None,
        rt_unreadable_count=len(rt_lost),
        offset=unsigned(offset or 0, 64, "offset"),
        partition=unsigned(options.get("partition") or 0, 32, "partition"),
        volume=c_path_or_null(options.get("volume")),
        other_disks=(c.xfslens_disk * len(disks))(*disks) or None,
        other_disk_count=len(disks),
    )
