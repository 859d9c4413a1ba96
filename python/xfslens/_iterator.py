"""The library's iterators, which fill an array at a time."""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from ctypes import Structure
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ._errors import Error, XfsWarning, error_from, message_from
from ._header import xfslens_error, xfslens_warning
from ._library import Handle, call
from ._resource import Resource

T = TypeVar("T")
BATCH = 256


@dataclass(frozen=True)
class Reading(Generic[T]):
    """How one kind of record is read: `xfslens_next_NAME` fills structs, and `convert` copies each out."""

    name: str
    struct: type[Structure]
    convert: Callable[[Any], T]


class Records(Resource, Iterator[T]):
    """The results of a question. Iterate over it, or over its `batches()`.

    A partial answer gives all that could be read, and then raises the first obstacle; `gaps` has the rest.
    """

    def __init__(self, handle: Handle, reading: Reading[T]) -> None:
        super().__init__(handle)
        self._reading = reading
        self._ready: deque[T] = deque()
        # Pointers in the structs last only until the next call.
        self._lock = threading.Lock()

    def _fetch(self, size: int) -> list[T]:
        structs = (self._reading.struct * size)()
        with self._lock:
            handle = self._handle
            count = call(f"next_{self._reading.name}", handle, structs, size)
            return [self._reading.convert(struct) for struct in structs[:count]]

    def __next__(self) -> T:
        if not self._ready:
            self._ready.extend(self._fetch(BATCH))
        if not self._ready:
            raise StopIteration
        return self._ready.popleft()

    def batches(self, size: int = BATCH) -> Iterator[list[T]]:
        """The remaining records, in lists of at most `size`."""
        if size < 1:
            raise ValueError(f"size must be at least 1, not {size}")
        while batch := [self._ready.popleft() for _ in range(min(size, len(self._ready)))] or self._fetch(size):
            yield batch

    @property
    def gaps(self) -> list[Error]:
        """What could not be read so far: the first thousand."""
        with self._lock:
            return list(Records(self._handle.make("iter_gaps"), ERRORS))


ERRORS = Reading("errors", xfslens_error, error_from)
WARNINGS: Reading[str] = Reading("warnings", xfslens_warning, lambda warning: message_from(warning.message))


def warn_of(listed: Handle, stacklevel: int) -> None:
    """Issue the library's warnings as Python's. `stacklevel` counts from the caller."""
    for message in Records(listed, WARNINGS):
        warnings.warn(message, XfsWarning, stacklevel=stacklevel + 1)


def answer(handle: Handle, reading: Reading[T]) -> Records[T]:
    """The records of long work, whose warnings are known as soon as it has ended."""
    warn_of(handle.make("iter_warnings"), stacklevel=3)
    return Records(handle, reading)


def read_all(records: Records[T]) -> tuple[list[T], list[Error]]:
    """All that could be read of an answer, and its gaps."""
    found: list[T] = []
    try:
        for batch in records.batches():
            found += batch
    except Error:
        if not (gaps := records.gaps):
            raise
        return found, gaps
    return found, []


def warn_of_gaps(gaps: list[Error], stacklevel: int) -> tuple[Error, ...]:
    """For a result that holds its gaps, where they could be overlooked. Gives each of them once."""
    distinct = tuple({gap.strerror: gap for gap in gaps}.values())
    if distinct:
        warnings.warn(f"the answer is incomplete: {distinct[0].strerror}", XfsWarning, stacklevel=stacklevel + 1)
    return distinct
