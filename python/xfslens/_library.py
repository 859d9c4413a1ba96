"""Loading the shared library, calling it, and owning its handles."""

import ctypes
import operator
import os
import weakref
from collections.abc import Callable
from ctypes import c_char_p, c_int, c_int64, c_size_t, c_ssize_t, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from ._errors import error_from
from ._file_object import FileObjects, passing_on_failures
from ._header import xfslens_error

StrPath: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]

P = c_void_p
RECORDS = """errors warnings mappings free_extents refcounts extents dir_entries walk_entries xattrs inode_names
    byte_ranges usage_rows refcount_bytes sharers findings extracted volumes disk_pieces log_transactions changes
    deleted_files hits lost_directories holders losses inode_chunks recovered rebuilt_forks cells free_buckets
    space_rows ag_free_spaces"""

# Each function without its prefix: what it returns, then what it takes.
PROTOTYPES: dict[str, tuple[Any, ...]] = {
    "last_error": (ctypes.POINTER(xfslens_error),),
    "open": (c_int, c_char_p, P, P),
    "open_fd": (c_int, c_int, P, P),
    "open_reader": (c_int, P, P, P),
    "open_memory": (c_int, P, c_size_t, P, P),
    "close": (None, P),
    "volumes": (c_int, P, P, c_uint32, P, P),
    "physical": (c_int, P, c_uint32, c_uint64, c_uint64, P),
    "get_info": (c_int, P, P),
    "get_realtime_info": (c_int, P, P),
    "get_group": (c_int, P, c_uint32, P),
    "log_state": (c_int, P),
    "log_transactions": (c_int, P, P, P),
    "warnings": (c_int, P, P),
    "tree": (c_int, P, c_uint32, P),
    "refcount_of": (c_int, P, c_uint32, c_uint32, P),
    "owners": (c_int, P, P, c_size_t, P, P),
    "names": (c_int, P, P, c_size_t, P, P),
    "usage": (c_int, P, P, c_size_t, P, P, P, P),
    "extract": (c_int, P, P, c_size_t, c_char_p, c_uint32, P, P),
    "changes": (c_int, P, P, c_uint32, P, P),
    "change_name": (c_char_p, c_uint32),
    "deleted_files": (c_int, P, c_uint32, P, P),
    "extract_fd": (c_int, P, P, c_size_t, c_int, c_uint32, P, P),
    "mappings_at": (c_int, P, P, c_size_t, P, P, c_size_t),
    "extents_at": (c_int, P, c_uint32, P, c_size_t, P),
    "open_holding": (c_int, c_char_p, P, P, c_size_t, P),
    "get_volume": (c_ssize_t, P, P, c_size_t),
    "parse_ddrescue": (c_int, P, c_size_t, P),
    "parse_ddrescue_for": (c_int, P, c_size_t, c_char_p, P),
    "parse_badblocks": (c_int, P, c_size_t, c_uint64, P),
    "format_ddrescue_domain": (c_ssize_t, P, c_size_t, P, c_size_t),
    "unrescued": (c_int, P, P),
    "lost_names": (c_int, P, P, c_size_t, P, P),
    **{f"{rt}hits": (c_int, P, P, c_size_t, P, P) for rt in ("", "rt_")},
    **{f"{rt}bytes_holding": (c_int, P, P, c_size_t, P) for rt in ("", "rt_")},
    **{f"{rt}used_bytes": (c_int, P, c_uint32, P) for rt in ("", "rt_")},
    "get_capacity": (c_int, P, c_uint32, P),
    **{f"{live}space": (c_int, P, P, P, P) for live in ("", "live_")},
    **{f"{live}free_space": (c_int, P, P, P) for live in ("", "live_")},
    "space_use_name": (c_char_p, c_uint32),
    "live_open": (c_int, c_char_p, c_uint32, c_uint32, P),
    "live_close": (None, P),
    "live_get_info": (c_int, P, P),
    **{f"live_{question}": (c_int, P, P, c_size_t, P, P) for question in ("owners", "hits", "names")},
    "live_usage": (c_int, P, P, c_size_t, P, P, P, P, P),
    "live_sharers": (c_int, P, c_char_p, c_uint32, P, P),
    "live_diff": (c_int, P, c_char_p, c_char_p, P),
    "space_map": (c_int, P, P, P, P, P),
    "derive_extents": (c_int, P, c_uint64, c_uint32, P, P),
    "recover": (c_int, P, c_uint64, c_uint32, c_char_p, c_uint32, P, P),
    "rebuild": (c_int, P, c_char_p, c_uint32, P, P),
    "rebuild_trimmed": (c_int, P, c_char_p, c_char_p, c_char_p, c_uint32, P, P),
    "replay": (c_int, P, c_char_p, c_char_p, c_uint32, P),
    "trim": (c_int, P, c_char_p, c_char_p, c_char_p, c_uint32, P),
    "duplicates": (c_int, P, P, c_size_t, c_uint64, P, P),
    "edit_new": (c_int, P, c_char_p, c_uint32, P, P),
    "edit_clone_range": (c_int, P, c_uint64, c_uint64, c_uint64, c_uint64, c_uint64),
    "edit_write": (c_int, P, c_uint64, c_uint64, P, c_size_t),
    "edit_punch": (c_int, P, c_uint64, c_uint64, c_uint64),
    "edit_dedupe": (c_int, P, P, c_size_t, c_uint64, P, P),
    "edit_set_time": (c_int, P, c_int64, c_uint32),
    "edit_set_trim": (c_int, P, c_char_p, c_char_p),
    "edit_commit": (c_int, P, P),
    "edit_free": (None, P),
    "inode_resolve_from": (c_int, P, c_uint64, c_char_p, P),
    "inode_lookup": (c_int, P, c_char_p, P),
    "inode_salvage": (c_ssize_t, P, P, c_size_t, c_uint64, P),
    "inode_confirm_extents": (c_int, P, c_uint32, c_uint64, c_uint64),
    "inode_confirm_holes": (c_int, P, c_uint32),
    "hit_kind_name": (c_char_p, c_uint32),
    "space_kind_name": (c_char_p, c_uint32),
    "check": (c_int, P, P, P, P),
    "inode_open": (c_int, P, c_uint64, P),
    "inode_resolve": (c_int, P, c_char_p, P),
    "inode_close": (None, P),
    "inode_stat": (c_int, P, P),
    "inode_target": (c_int, P, P),
    "inode_read": (c_ssize_t, P, P, c_size_t, c_uint64),
    "inode_extents": (c_int, P, c_uint32, P),
    "inode_entries": (c_int, P, P),
    "inode_walk": (c_int, P, c_size_t, P),
    "inode_xattrs": (c_int, P, P),
    "inode_sharers": (c_int, P, c_uint32, P, P),
    "inode_diff": (c_int, P, P, P),
    "iter_scan": (c_int, P, c_uint32),
    "iter_overlapping": (c_int, P, c_uint32, c_uint64, c_uint64),
    "iter_gaps": (c_int, P, P),
    "iter_warnings": (c_int, P, P),
    "iter_free": (None, P),
    "feature_name": (c_char_p, c_uint64),
    "owner_name": (c_char_p, c_int64),
    "log_state_name": (c_char_p, c_int),
    **{f"{kind}_name": (c_char_p, c_uint32) for kind in ("type", "label", "verdict", "severity", "survival")},
    **{f"next_{records}": (c_int, P, P, c_size_t) for records in RECORDS.split()},
}


@cache
def library() -> ctypes.CDLL:
    """The one that XFSLENS_LIBRARY names, or the package's own, or the system's."""
    own = Path(__file__).with_name("libxfslens.so")
    return ctypes.CDLL(os.environ.get("XFSLENS_LIBRARY") or (str(own) if own.exists() else "libxfslens.so.1"))


@cache
def function(name: str) -> Callable[..., Any]:
    found = library()[f"xfslens_{name}"]
    found.restype, *found.argtypes = PROTOTYPES[name]
    return found


def call(name: str, *arguments: object) -> int:
    """Call a function that returns a count or a negative errno. The GIL is released meanwhile."""
    sources = [it.memory for it in arguments if type(it) is Handle and type(it.memory) is FileObjects]
    if not sources:
        return checked_call(name, arguments)
    with passing_on_failures(*sources):
        return checked_call(name, arguments)


def checked_call(name: str, arguments: tuple[object, ...]) -> int:
    result: int = function(name)(*arguments)
    if result < 0:
        raise error_from(function("last_error")().contents)
    return result


def text_from(name: str, *arguments: object) -> bytes:
    """Call a function that fills a buffer as snprintf() does."""
    buffer = ctypes.create_string_buffer(call(name, *arguments, None, 0) + 1)
    call(name, *arguments, buffer, len(buffer))
    return buffer.value


@cache
def name_of(kind: str, constant: int) -> str | None:
    """What the command calls one of the header's constants."""
    name: bytes | None = function(f"{kind}_name")(constant)
    return None if name is None else name.decode()


def unsigned(value: int, bits: int, what: str) -> int:
    """ctypes would wrap a number that does not fit, and so ask about some other block."""
    if not 0 <= operator.index(value) < 1 << bits:
        raise ValueError(f"{what} must be from 0 to 2**{bits} - 1, not {value}")
    return operator.index(value)


def c_path(path: StrPath) -> bytes:
    encoded = os.fsencode(path)
    if b"\0" in encoded:
        raise ValueError("embedded null byte")
    return encoded


def c_path_or_null(path: StrPath | None) -> bytes | None:
    return None if path is None else c_path(path)


def c_buffer(view: memoryview) -> object:
    """The bytes of `view` as an argument. They are copied only where ctypes cannot point to them."""
    if not view.readonly and view.c_contiguous:
        return (ctypes.c_char * view.nbytes).from_buffer(view)
    is_whole = type(view.obj) is bytes and view.c_contiguous and view.nbytes == len(view.obj)
    return view.obj if is_whole else view.tobytes()


class Handle:
    """A pointer from the library, freed with the last reference to this object.

    A call holds such a reference, so closing on one thread cannot pull a handle from under another.
    `memory` is the buffer of an image in memory, or its file objects, which everything made from it has to keep.
    """

    def __init__(self, pointer: c_void_p, free: str, memory: object) -> None:
        self._as_parameter_ = pointer
        self.memory = memory
        # At exit, a daemon thread may still be using it.
        weakref.finalize(self, function(free), pointer).atexit = False

    def make(self, name: str, *arguments: object, free: str = "iter_free") -> "Handle":
        """Call a function that takes this handle first and gives a new one last."""
        return new_handle(name, self, *arguments, free=free, memory=self.memory)


def new_handle(name: str, *arguments: object, free: str = "iter_free", memory: object = None) -> Handle:
    """Call a function that gives a new handle last."""
    # Owned before the call, which may succeed and still raise what a file object did. Freeing NULL does nothing.
    made = Handle(c_void_p(), free, memory)
    if type(memory) is FileObjects and not any(type(it) is Handle for it in arguments):
        with passing_on_failures(memory):
            call(name, *arguments, ctypes.byref(made._as_parameter_))
    else:
        call(name, *arguments, ctypes.byref(made._as_parameter_))
    return made
