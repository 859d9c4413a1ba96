"""Deleted files."""

from dataclasses import dataclass

from . import _header as c
from ._convert import nanoseconds, stat, word
from ._iterator import Reading
from ._records import Stat


@dataclass(frozen=True, slots=True, kw_only=True)
class DeletedFile:
    """A deleted file or symlink, as it last was. `state` is "intact", "doubtful", "partial" or "lost".

    `missing` are the bytes whose blocks have been used again or are not known.
    """

    path: bytes | None
    stat: Stat
    size_exact: bool
    state: str
    missing: tuple[range, ...]
    deleted_ns: int | None


def deleted_file(s: c.xfslens_deleted_file) -> DeletedFile:
    return DeletedFile(
        path=s.path,
        stat=stat(s.stat),
        size_exact=bool(s.flags & c.XFSLENS_DELETED_SIZE_EXACT),
        state=word("survival", s.state),
        missing=tuple(range(lost.offset, lost.offset + lost.len) for lost in s.missing[: s.missing_count]),
        deleted_ns=nanoseconds(s.deleted) if s.flags & c.XFSLENS_DELETED_TIME else None,
    )


DELETED_FILES = Reading("deleted_files", c.xfslens_deleted_file, deleted_file)
