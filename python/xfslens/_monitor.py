"""Progress callbacks, and cancelling long calls."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from ._errors import Error
from ._file_object import is_abandoned
from ._header import ProgressFunction, xfslens_monitor
from ._signals import deferred_signals


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    """How far one stage of a long call has come."""

    stage: str
    done: int
    total: int


OnProgress: TypeAlias = Callable[[Progress], object] | None


@contextmanager
def monitor(on_progress: OnProgress) -> Iterator[object]:
    """The monitor for one call. Ctrl-C, or an exception from the callback, cancels it and is then raised."""
    raised: list[BaseException] = []

    def report(_context: object, progress: Any) -> bool:
        try:
            if on_progress and not raised:
                now = progress.contents
                on_progress(Progress(stage=now.stage.decode(), done=now.done, total=now.total))
        except BaseException as exception:  # it cannot pass through C
            raised.append(exception)
        return bool(raised) or is_abandoned()

    with deferred_signals(raised):
        try:
            yield ctypes.byref(xfslens_monitor(ctypes.sizeof(xfslens_monitor), ProgressFunction(report)))
        except Error:
            if not raised:
                raise
    if raised:
        raise raised[0]
