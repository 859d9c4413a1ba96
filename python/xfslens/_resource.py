"""What filesystems, inodes and iterators have in common: they can be closed."""

from typing import TypeVar

from ._library import Handle

ResourceT = TypeVar("ResourceT", bound="Resource")


class Resource:
    def __init__(self, handle: Handle) -> None:
        self._open_handle: Handle | None = handle

    @property
    def _handle(self) -> Handle:
        handle = self._open_handle
        if handle is None:
            raise ValueError(f"operation on a closed {type(self).__name__}")
        return handle

    def close(self) -> None:
        """Let go of it. Whatever was made from it stays usable."""
        self._open_handle = None

    def __enter__(self: ResourceT) -> ResourceT:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
