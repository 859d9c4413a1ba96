"""Reading an image through a Python file object, which the library calls back.

An OSError from the object is a bad sector: the library goes on where it can. Any other exception abandons
the call. Its further reads fail at once, its monitor cancels it, and the exception is raised when it returns.
"""

import ctypes
import errno
import io
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from ._errors import Error
from ._header import ReadFunction, xfslens_reader
from ._signals import deferred_signals

MAX_ERRNO = 4095


class BinaryFile(Protocol):
    def read(self, size: int, /) -> bytes | None: ...
    def seek(self, offset: int, whence: int, /) -> object: ...
    def tell(self) -> int: ...


class Failures:
    """What file objects have raised, and no call has passed on yet."""

    def __init__(self) -> None:
        self.fatal: list[BaseException] = []
        self.last_os_error: OSError | None = None


class CurrentCall(threading.local):
    """The failures that concern the call on this thread: its own, then those on the library's threads."""

    failures: tuple[Failures, ...] = ()


CURRENT = CurrentCall()
# One lock for each object, by its id, since several filesystems may move its position.
LOCKS: "weakref.WeakValueDictionary[int, threading.Lock]" = weakref.WeakValueDictionary()
LOCKS_LOCK = threading.Lock()


def is_abandoned() -> bool:
    return any(failures.fatal for failures in CURRENT.failures)


class FileObjects:
    """The file objects of one filesystem. Every handle that is made from it keeps this, and so them, alive."""

    def __init__(self) -> None:
        self.readers: list[xfslens_reader] = []
        self.on_library_threads = Failures()
        # An image in memory, beside a realtime device or a log that is a file object.
        self.image: bytes | None = None

    def to_keep(self) -> object:
        """A handle's `memory`. Calls on a filesystem without file objects are spared their precautions."""
        return self if self.readers else self.image

    def reader(self, file: BinaryFile) -> int:
        """The address of a `struct xfslens_reader` for `file`."""
        if isinstance(file, io.TextIOBase) or not (hasattr(file, "read") and hasattr(file, "seek")):
            raise TypeError(f"expected a path or a binary file object that can seek, not {type(file).__name__}")
        with LOCKS_LOCK:
            lock = LOCKS.setdefault(id(file), threading.Lock())
        with lock:
            file.seek(0, os.SEEK_END)
            size = file.tell()
        # The callback must not refer to `self`: in a cycle, the file would outlive its last handle.
        unattended = self.on_library_threads

        def read(_context: object, buffer: int, len: int, offset: int) -> int:
            failures = CURRENT.failures[0] if CURRENT.failures else unattended
            if failures.fatal or unattended.fatal:
                return -errno.ECANCELED
            try:
                with lock:
                    read_exactly(file, buffer, len, offset)
            except OSError as error:
                failures.last_os_error = error
                return -error.errno if isinstance(error.errno, int) and 0 < error.errno <= MAX_ERRNO else -errno.EIO
            except BaseException as exception:  # it cannot pass through C
                failures.fatal.append(exception)
                return -errno.ECANCELED
            return 0

        self.readers.append(xfslens_reader(ctypes.sizeof(xfslens_reader), ReadFunction(read), device_len=size))
        return ctypes.addressof(self.readers[-1])


def read_exactly(file: BinaryFile, buffer: int, wanted: int, offset: int) -> None:
    """Not `readinto`: the object could keep a view of the library's memory."""
    file.seek(offset, os.SEEK_SET)
    done = 0
    while done < wanted:
        part = file.read(wanted - done)
        if part is None:
            raise BlockingIOError(errno.EAGAIN, "the file object has no bytes ready")
        part = part if isinstance(part, bytes) else bytes(memoryview(part))
        if not part:
            raise OSError(errno.EIO, f"the file object ends at byte {offset + done}, before its size")
        if len(part) > wanted - done:
            raise ValueError(f"read({wanted - done}) of the file object gave {len(part)} bytes")
        ctypes.memmove(buffer + done, part, len(part))
        done += len(part)


@contextmanager
def passing_on_failures(*sources: FileObjects) -> Iterator[None]:
    """Surrounds a call that may read `sources`. The library's error gets the object's OSError as its cause."""
    outer, own = CURRENT.failures, Failures()
    concerned = CURRENT.failures = (own, *(source.on_library_threads for source in sources))
    try:
        with deferred_signals(own.fatal):
            yield
    except Error as error:
        causes = (failures.last_os_error for failures in concerned)
        error.__cause__ = next((it for it in causes if it and error.errno in (it.errno, errno.EIO)), None)
        raise
    finally:
        CURRENT.failures = outer
        fatal = [exception for failures in concerned for exception in failures.fatal]
        for failures in concerned:
            failures.fatal.clear()
            failures.last_os_error = None
        if fatal:
            raise fatal[0] from fatal[0].__cause__
