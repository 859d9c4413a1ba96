"""A regular file's contents as a file object."""

import ctypes
import errno
import io
import os
from typing import TYPE_CHECKING

from ._library import Handle, call, unsigned

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class Contents(io.RawIOBase):
    def __init__(self, inode: Handle, size: int) -> None:
        self._inode: Handle | None = inode
        self._size = size
        self._position = 0
        # Fails here rather than at the first read, if the inode is no regular file.
        self.readinto(bytearray())

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        inode = self._inode
        if inode is None:
            raise ValueError("I/O operation on closed file")
        view = memoryview(buffer).cast("B")
        count = call("inode_read", inode, (ctypes.c_char * len(view)).from_buffer(view), len(view), self._position)
        self._position += count
        return count

    def readall(self) -> bytes:
        rest = bytearray(max(self._size - self._position, 0))
        self.readinto(rest)
        return bytes(rest)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        base = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}.get(whence)
        if base is None or base + offset < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = unsigned(base + offset, 63, "the position")
        return self._position

    def close(self) -> None:
        self._inode = None
        super().close()
