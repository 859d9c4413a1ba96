"""Writing a changed copy of a filesystem. The image that was opened is never written to."""

import ctypes
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from . import _header as c
from ._files import File, c_inos, ino_of
from ._iterator import Reading, Records, answer
from ._library import Handle, StrPath, c_buffer, c_path, c_path_or_null, call, unsigned
from ._monitor import OnProgress, monitor
from ._resource import Resource

if TYPE_CHECKING:
    from typing_extensions import Buffer


@dataclass(frozen=True, slots=True, kw_only=True)
class Savings:
    """What sharing equal blocks frees. `realtime_saved_bytes` is apart, since an edit passes over realtime files."""

    files: int
    scanned_bytes: int
    changed_files: int
    saved_bytes: int
    realtime_saved_bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Rebuilt:
    """The inodes whose forks got new extent maps, and those about which the evidence disagreed: look at those files."""

    data_forks: tuple[int, ...]
    attr_forks: tuple[int, ...]
    conflicts: tuple[int, ...]


REBUILT_FORKS = Reading("rebuilt_forks", c.xfslens_rebuilt_fork, lambda s: (int(s.ino), int(s.fork)))
WARNED_INODES = Reading("warnings", c.xfslens_warning, lambda s: (int(s.ino), int(s.kind)))


def savings(
    name: str, first: Handle, fs: Handle, files: Sequence[File], min_run: int | None, progress: OnProgress
) -> Savings:
    inos, s = c_inos([ino_of(fs, file) for file in files]), c.xfslens_savings()
    # In C, 0 stands for the default.
    min_run = 0 if min_run is None else max(unsigned(min_run, 64, "min_run"), 1)
    with monitor(progress) as watched:
        call(name, first, inos, len(inos), min_run, watched, ctypes.byref(s))
    return Savings(**{field.name: getattr(s, field.name) for field in fields(Savings)})


def side_outputs(trim: bool, log_output: StrPath | None, rt_output: StrPath | None) -> list[bytes | None]:
    if not trim and (log_output, rt_output) != (None, None):
        raise ValueError("log_output and rt_output need trim=True")
    return [c_path_or_null(log_output), c_path_or_null(rt_output)]


class Edit(Resource):
    """Changes to regular files, on their way to a new image. Each sees those before it, and counts in bytes.

    A `with` block commits when it ends without an exception. Otherwise, or after `close()`, nothing is left behind.
    """

    def __init__(self, handle: Handle, fs: Handle, progress: OnProgress) -> None:
        super().__init__(handle)
        self._fs = fs
        self._progress = progress
        self._lock = threading.Lock()

    @contextmanager
    def _alone(self) -> Iterator[Handle]:
        # Waiting would never end if the other call is the one whose callback we are in.
        if not self._lock.acquire(blocking=False):
            raise RuntimeError("an Edit serves one call at a time")
        try:
            yield self._handle
        finally:
            self._lock.release()

    def clone_range(self, source: File, destination: File, *, offset: int = 0, len: int = 0, at: int = 0) -> None:
        """Make `destination` share, from `at`, `len` bytes at `offset` of `source`. As in FICLONERANGE, 0 is all."""
        part = unsigned(offset, 64, "offset"), unsigned(len, 64, "len")
        with self._alone() as edit:
            call(
                "edit_clone_range",
                edit,
                ino_of(self._fs, source),
                *part,
                ino_of(self._fs, destination),
                unsigned(at, 64, "at"),
            )

    def write(self, file: File, at: int, data: "Buffer") -> None:
        """Write `data` at byte `at` of a file, which grows if it must. Shared blocks are copied first."""
        with self._alone() as edit:
            view = memoryview(data)
            call("edit_write", edit, ino_of(self._fs, file), unsigned(at, 64, "at"), c_buffer(view), view.nbytes)

    def punch(self, file: File, offset: int, len: int) -> None:
        """Make a range of a file read as zeros. A block is freed with its last mapping."""
        with self._alone() as edit:
            call("edit_punch", edit, ino_of(self._fs, file), unsigned(offset, 64, "offset"), unsigned(len, 64, "len"))

    def dedupe(self, *files: File, min_run: int | None = None) -> Savings:
        """Share the equal blocks of files and directories, by default of all.

        Runs shorter than `min_run` bytes, by default 64 KiB, are shared sparingly. 0 shares all that is equal.
        """
        with self._alone() as edit:
            return savings("edit_dedupe", edit, self._fs, files, min_run, self._progress)

    def set_time(self, time_ns: int) -> None:
        """The time that changed files get, in place of that of the commit, so that the image is reproducible."""
        seconds, nanoseconds = divmod(time_ns, 10**9)
        if not -(2**63) <= seconds < 2**63:
            raise ValueError(f"time_ns is out of range: {time_ns}")
        with self._alone() as edit:
            call("edit_set_time", edit, seconds, nanoseconds)

    def commit(self) -> None:
        """Write the new image, check it and give it its name. On failure there is none. This closes the edit."""
        with self._alone() as edit, monitor(self._progress) as watched:
            self.close()
            call("edit_commit", edit, watched)

    def __exit__(self, *exception: object) -> None:
        if exception[0] is None and self._open_handle is not None:
            self.commit()
        self.close()


class Editing(Resource):
    """The methods of `Filesystem` that write a new image, `output`. With `replace`, it takes an older file's place.

    `trim` leaves free space and deleted data out of it. An external log and a realtime device then get trimmed
    copies too, `log_output` and `rt_output`.
    """

    def edit(
        self,
        output: StrPath,
        *,
        replace: bool = False,
        trim: bool = False,
        log_output: StrPath | None = None,
        rt_output: StrPath | None = None,
        progress: OnProgress = None,
    ) -> Edit:
        """Check the filesystem, and start an edit that will become the image `output`. `progress` watches all of it."""
        fs, sides = self._handle, side_outputs(trim, log_output, rt_output)
        with monitor(progress) as watched:
            edit = fs.make(
                "edit_new", c_path(output), c.XFSLENS_OUTPUT_REPLACE * bool(replace), watched, free="edit_free"
            )
        if trim:
            call("edit_set_trim", edit, *sides)
        return Edit(edit, fs, progress)

    def duplicates(self, *files: File, min_run: int | None = None, progress: OnProgress = None) -> Savings:
        """What `Edit.dedupe` would save. Nothing is written."""
        return savings("duplicates", self._handle, self._handle, files, min_run, progress)

    def rebuild(
        self,
        output: StrPath,
        *,
        replace: bool = False,
        trim: bool = False,
        log_output: StrPath | None = None,
        rt_output: StrPath | None = None,
        progress: OnProgress = None,
    ) -> Rebuilt:
        """Write damaged free-space, rmap, refcount and extent trees anew. Each conflict is also a warning."""
        sides, flags = side_outputs(trim, log_output, rt_output), c.XFSLENS_OUTPUT_REPLACE * bool(replace)
        name, sides = ("rebuild_trimmed", sides) if trim else ("rebuild", [])
        with monitor(progress) as watched:
            done = self._handle.make(name, c_path(output), *sides, flags, watched)
        forks, warned = list(answer(done, REBUILT_FORKS)), Records(done.make("iter_warnings"), WARNED_INODES)
        return Rebuilt(
            data_forks=tuple(ino for ino, fork in forks if fork == c.XFSLENS_FORK_DATA),
            attr_forks=tuple(ino for ino, fork in forks if fork == c.XFSLENS_FORK_ATTR),
            conflicts=tuple(sorted({ino for ino, kind in warned if kind == c.XFSLENS_WARNING_CONFLICT})),
        )

    def replay(
        self,
        output: StrPath,
        *,
        replace: bool = False,
        log_output: StrPath | None = None,
        allow_damage: bool = False,
        progress: OnProgress = None,
    ) -> None:
        """Write the filesystem as a mount would leave it. A dirty external log needs `log_output` for its clean copy.

        `allow_damage` keeps the image without checking it, for xfs_repair to mend.
        """
        flags = c.XFSLENS_OUTPUT_REPLACE * bool(replace) | c.XFSLENS_REPLAY_ALLOW_DAMAGE * bool(allow_damage)
        with monitor(progress) as watched:
            call("replay", self._handle, c_path(output), c_path_or_null(log_output), flags, watched)

    def trim(
        self,
        output: StrPath,
        *,
        replace: bool = False,
        log_output: StrPath | None = None,
        rt_output: StrPath | None = None,
        progress: OnProgress = None,
    ) -> None:
        """Write a sparse copy that holds nothing of free space, and so no deleted data."""
        sides, flags = side_outputs(True, log_output, rt_output), c.XFSLENS_OUTPUT_REPLACE * bool(replace)
        with monitor(progress) as watched:
            call("trim", self._handle, c_path(output), *sides, flags, watched)
