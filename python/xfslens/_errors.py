"""The library's failures as exceptions."""

import errno
from dataclasses import dataclass

from ._header import XFSLENS_NONE, XFSLENS_RT_GROUP, xfslens_error, xfslens_place


@dataclass(frozen=True, slots=True, kw_only=True)
class Place:
    """Where something is wrong. What does not apply is None. `block` counts within `ag` or `rt_group`."""

    structure: str | None = None
    ag: int | None = None
    block: int | None = None
    ino: int | None = None
    rt_group: int | None = None


class Error(OSError):
    """Any failure of the library. `errno` is the C ABI's, and `strerror` names the cause and the place."""

    place: Place = Place()


class DamagedError(Error):
    """Metadata contradicts the format or other metadata."""


class ChecksumError(DamagedError):
    """Metadata does not match its checksum."""


class NotXfsError(Error):
    """The input holds no XFS."""


class UnsupportedError(Error):
    """The filesystem has an unknown feature, or lacks the tree that was asked for."""


class NoDataError(Error):
    """The bytes were left out of a metadump, or are on a device that was not given."""


class NotFoundError(Error, FileNotFoundError):
    """No such image, partition, file or inode."""


class NotDirectoryError(Error, NotADirectoryError):
    """A directory was needed."""


class DeniedError(Error, PermissionError):
    """The image may not be read."""


class XfsWarning(UserWarning):
    """A reason for care with an answer that is otherwise whole, such as a dirty log."""


CLASSES: dict[int, type[Error]] = {
    errno.EUCLEAN: DamagedError,
    errno.EBADMSG: ChecksumError,
    errno.EMEDIUMTYPE: NotXfsError,
    errno.EOPNOTSUPP: UnsupportedError,
    errno.ENODATA: NoDataError,
    errno.ENOENT: NotFoundError,
    errno.ENOTDIR: NotDirectoryError,
    errno.EACCES: DeniedError,
    errno.EPERM: DeniedError,
}


# The library's hints name C's options. Those that Python spells differently:
SPELLINGS = {
    "`xfslens_volumes()` with `XFSLENS_VOLUMES_SCAN`": "`xfslens.volumes(image, scan=True)`",
    "`xfslens_recover()`": "`recover()`",
    "XFSLENS_OPEN_FOLLOW_ANYWHERE`": "follow_anywhere=True`",
    "XFSLENS_OPEN_AT_OFFSET`": "offset=0`",
    "XFSLENS_OUTPUT_REPLACE`": "replace=True`",
}


def message_from(message: bytes) -> str:
    text = message.decode()
    for in_c, in_python in SPELLINGS.items():
        text = text.replace(in_c, in_python)
    return text


def place_from(place: xfslens_place) -> Place:
    is_realtime = XFSLENS_RT_GROUP <= place.ag < XFSLENS_NONE
    return Place(
        structure=place.structure and place.structure.decode(),
        ag=None if place.ag == XFSLENS_NONE or is_realtime else place.ag,
        block=None if place.block == XFSLENS_NONE else place.block,
        ino=place.ino or None,
        rt_group=place.ag - XFSLENS_RT_GROUP if is_realtime else None,
    )


def error_from(failure: xfslens_error) -> Error:
    error = CLASSES.get(-failure.code, Error)(-failure.code, message_from(failure.message))
    error.place = place_from(failure.place)
    return error
