"""Ways of naming a file: by its path from the filesystem's root, or by its inode number."""

import ctypes
import posixpath
from collections.abc import Sequence
from typing import TypeAlias

from . import _header as c
from ._errors import Error
from ._inode import Inode
from ._library import Handle, StrPath, c_path, unsigned

File: TypeAlias = StrPath | int


def open_inode(fs: Handle, file: File, directory: int | None = None) -> Inode:
    if isinstance(file, int):
        return Inode(fs.make("inode_open", unsigned(file, 64, "ino"), free="inode_close"))
    if directory is None:
        return Inode(fs.make("inode_resolve", c_path(file), free="inode_close"))
    return Inode(fs.make("inode_resolve_from", unsigned(directory, 64, "directory"), c_path(file), free="inode_close"))


def ino_of(fs: Handle, file: File) -> int:
    """Its number, which its directory tells even if the inode cannot be read."""
    if isinstance(file, int):
        return unsigned(file, 64, "ino")
    try:
        return open_inode(fs, file).stat.ino
    except Error:
        directory, name = posixpath.split(c_path(file))
        if (ino := open_inode(fs, posixpath.join(directory, b"")).lookup(name)) is None:
            raise
        return ino


def c_inos(inos: Sequence[int]) -> "ctypes.Array[ctypes.c_uint64]":
    return (ctypes.c_uint64 * len(inos))(*(unsigned(ino, 64, "ino") for ino in inos))


def c_subjects(files: Sequence[File]) -> "ctypes.Array[c.xfslens_subject]":
    subjects = (c.xfslens_subject * len(files))()
    for subject, file in zip(subjects, files, strict=True):
        if isinstance(file, int):
            subject.ino = unsigned(file, 64, "ino")
        else:
            subject.path = c_path(file)
    return subjects
