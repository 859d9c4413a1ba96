"""Progress callbacks, and cancelling long calls."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

from ._errors import Error
from ._header import ProgressFunction, xfslens_monitor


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
        return bool(raised)

    with deferred_interrupt(raised):
        try:
            yield ctypes.byref(xfslens_monitor(ctypes.sizeof(xfslens_monitor), ProgressFunction(report)))
        except Error:
            if not raised:
                raise
    if raised:
        raise raised[0]


@contextmanager
def deferred_interrupt(raised: list[BaseException]) -> Iterator[None]:
    """Python's own handler would raise on entry to the callback, where nothing can catch it."""
    on_main_thread = threading.current_thread() is threading.main_thread()
    if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: raised.append(KeyboardInterrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
