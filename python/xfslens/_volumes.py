"""What lies on a disk."""

import ctypes
from dataclasses import dataclass
from os import fsdecode
from typing import TYPE_CHECKING
from uuid import UUID

from . import _header as c
from ._file_object import FileObjects
from ._iterator import Reading, Records, answer
from ._library import StrPath, c_path, new_handle
from ._monitor import OnProgress, monitor
from ._options import Options, c_options

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True, slots=True, kw_only=True)
class Volume:
    """A disk, partition, array or logical volume, whose `name` is what `open` takes as `volume`; or a scan's find."""

    name: str | None
    kind: str
    size: int
    content: str
    offset: int | None
    label: bytes | None
    uuid: UUID | None
    problem: str | None


def volume(s: c.xfslens_volume) -> Volume:
    return Volume(
        name=s.name and fsdecode(s.name),
        kind=s.kind.decode(),
        size=s.size,
        content=s.content.decode(),
        offset=s.offset if s.flags & c.XFSLENS_VOLUME_HAS_OFFSET else None,
        label=s.label,
        uuid=UUID(bytes=bytes(s.uuid)) if s.flags & c.XFSLENS_VOLUME_HAS_UUID else None,
        problem=s.problem and s.problem.decode(),
    )


def volumes(
    image: StrPath, *, scan: bool = False, progress: OnProgress = None, **options: "Unpack[Options]"
) -> Records[Volume]:
    """List a disk and all that lies on it. With `scan`, also read all of it for filesystems that no table names."""
    files, flags = FileObjects(), c.XFSLENS_VOLUMES_SCAN * bool(scan)
    given = ctypes.byref(c_options(options, files))
    with monitor(progress) as watched:
        found = new_handle("volumes", c_path(image), given, flags, watched, memory=files.to_keep())
    return answer(found, Reading("volumes", c.xfslens_volume, volume))
