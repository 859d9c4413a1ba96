"""Saving files into a folder or an archive."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from . import _header as c
from ._errors import Error, XfsWarning, error_from
from ._files import File, c_subjects
from ._iterator import Reading, Records, warn_of
from ._library import Handle, StrPath, c_path, unsigned
from ._monitor import OnProgress, monitor


@dataclass(frozen=True, slots=True, kw_only=True)
class Incomplete:
    """A file or directory that was not saved whole. `missing` are the bytes that are zeros in its copy."""

    path: bytes
    ino: int | None
    saved: bool
    missing: tuple[range, ...]
    cause: Error


@dataclass(frozen=True, slots=True, kw_only=True)
class Extracted:
    """What an extraction did. `skipped` counts the files that an earlier one had saved, and `copied` bytes."""

    files: int
    skipped: int
    directories: int
    copied: int
    incomplete: tuple[Incomplete, ...]


def incomplete(s: c.xfslens_incomplete) -> Incomplete:
    return Incomplete(
        path=s.path,
        ino=s.ino or None,
        saved=bool(s.flags & c.XFSLENS_INCOMPLETE_SAVED),
        missing=tuple(range(lost.offset, lost.offset + lost.len) for lost in s.missing[: s.missing_count]),
        cause=error_from(s.cause),
    )


def extracted(s: c.xfslens_extracted) -> Extracted:
    listed = tuple(map(incomplete, s.incomplete[: s.incomplete_count]))
    return Extracted(files=s.files, skipped=s.skipped, directories=s.directories, copied=s.copied, incomplete=listed)


def extract(fs: Handle, files: Sequence[File], to: StrPath | int, flags: int, progress: OnProgress) -> Extracted:
    if isinstance(to, int) and not flags & c.XFSLENS_EXTRACT_TAR:
        raise ValueError("only an archive can go to a file descriptor: add tar=True")
    name, output = ("extract_fd", unsigned(to, 31, "to")) if isinstance(to, int) else ("extract", c_path(to))
    with monitor(progress) as watched:
        done = fs.make(name, c_subjects(files), len(files), output, flags, watched)
    warn_of(done.make("iter_warnings"), stacklevel=3)
    result = next(Records(done, Reading("extracted", c.xfslens_extracted, extracted)))
    if result.incomplete:
        warnings.warn(f"files that were not saved whole: {len(result.incomplete)}", XfsWarning, stacklevel=3)
    return result
