"""Keeping exceptions out of the library's callbacks, since they cannot pass through C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]

STANDARD_SIGNALS = range(1, 32)


@contextmanager
def deferred_signals(raised: list[BaseException]) -> Iterator[None]:
    """Let signal handlers run, but collect what they raise, such as KeyboardInterrupt, in `raised`.

    A signal that arrives during C code is handled on entry to the next callback, before any `try` in it.
    ctypes would drop the exception and give the library an arbitrary result.
    """

    def catching(handler: Handler) -> Handler:
        def handle(number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as exception:
                raised.append(exception)

        return handle

    replaced = []
    try:
        for number in STANDARD_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if callable(handler := signal.getsignal(number)):
                replaced.append((number, handler, catching(handler)))
                signal.signal(number, replaced[-1][2])
        yield
    finally:
        for number, handler, stand_in in replaced:
            if signal.getsignal(number) is stand_in:
                signal.signal(number, handler)
