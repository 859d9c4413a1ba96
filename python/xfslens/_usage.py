"""Asking about the space that files use, and reading the answer: the same for an image and for a mount."""

import ctypes
import posixpath

from . import _convert as convert
from . import _header as c
from ._iterator import Reading, Records, read_all, warn_of
from ._library import Handle, unsigned
from ._records import Usage, UsageReport


def c_usage_options(depth: int | None, all: bool) -> object:
    flags = c.XFSLENS_USAGE_TOTAL | (c.XFSLENS_USAGE_ALL if all else 0)
    depth = 2**32 - 1 if depth is None else unsigned(depth, 32, "depth")
    return ctypes.byref(c.xfslens_usage_options(ctypes.sizeof(c.xfslens_usage_options), flags, depth))


def new_list() -> Handle:
    """Room for an iterator that is not a call's last output."""
    return Handle(ctypes.c_void_p(), "iter_free", None)


def usage_report(paths: list[bytes], listed: Handle, counts: Handle, partial: bool) -> UsageReport:
    """`paths` are what the rows call the subjects."""

    def row(s: c.xfslens_usage_row) -> Usage:
        path = None if s.path is None else posixpath.join(paths[s.subject], *filter(None, [s.path]))
        sizes = {name: getattr(s, name) for name in ("total", "distinct", "exclusive", "shared")}
        return Usage(path=path, ino=s.ino or None, **sizes)

    warn_of(listed.make("iter_warnings"), stacklevel=3)
    (*rows, total), gaps = read_all(Records(listed, Reading("usage_rows", c.xfslens_usage_row, row)))
    if gaps and not partial:
        raise gaps[0]
    by_refcount = dict(read_all(Records(counts, convert.REFCOUNT_BYTES))[0])
    return UsageReport(rows=tuple(rows), total=total, by_refcount=by_refcount, gaps=tuple(gaps))
