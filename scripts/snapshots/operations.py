"""Random operations in the current folder, chosen to confuse a comparison.

Names are few, so they collide and are used again, and XFS hands out a freed inode number at once.
"""

import contextlib
import ctypes
import errno
import fcntl
import mmap
import os
import random
import shutil
import stat
import struct
from collections.abc import Callable, Iterator

LIBC = ctypes.CDLL(None, use_errno=True)
AT_FDCWD, RENAME_EXCHANGE = -100, 2
FICLONERANGE, FIDEDUPERANGE = 0x4020940D, 0xC0189436
FS_IOC_FSGETXATTR, FS_IOC_FSSETXATTR, FS_XFLAG_NODUMP = 0x801C581F, 0x401C5820, 0x80
# Allocate, allocate past the end, punch, collapse, zero, insert, unshare.
FALLOCATE_MODES = [0, 0x1, 0x3, 0x8, 0x10, 0x20, 0x40]
NAMES = [b"a", b"b", b"c", b"d", b"e", b"f", b"a b", b"\xff\n", b"n" * 200]
# How an operation fails that makes no sense where it fell, or that this kernel or geometry lacks.
REFUSALS = {
    *(errno.EEXIST, errno.EINVAL, errno.EISDIR, errno.ENOTDIR, errno.ENOTEMPTY, errno.ENOENT, errno.EPERM),
    *(errno.EOPNOTSUPP, errno.ENODATA, errno.ENAMETOOLONG, errno.EXDEV),
}


@contextlib.contextmanager
def opened(path: bytes, flags: int = os.O_RDWR) -> Iterator[int]:
    fd = os.open(path, flags)
    try:
        yield fd
    finally:
        os.close(fd)


@contextlib.contextmanager
def times_set_back(path: bytes) -> Iterator[None]:
    before = os.lstat(path)
    yield
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns), follow_symlinks=False)


def checked(result: int) -> None:
    if result != 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


class Operations:
    def __init__(self, chance: random.Random, block: int) -> None:
        self.chance, self.block = chance, block

    def run(self, count: int, growing: bool) -> None:
        making = [self.create] * 4 + [self.mkdir] * 2 + [self.special, self.link, self.set_xattr, self.fragment]
        writing = [self.write, self.write_mapped, self.write_direct, self.rewrite, self.truncate, self.fallocate]
        naming = [self.unlink, self.rename, self.rename, self.exchange, self.save_over, self.recreate, self.rebuild]
        others = [self.clone, self.dedupe, self.read, self.chmod, self.chown, self.touch, self.set_flags, self.crowd]
        choices: list[Callable[[], None]] = making * (3 if growing else 1) + writing * 2 + naming + others
        for _ in range(count):
            try:
                self.chance.choice(choices)()
            except OSError as error:
                if error.errno not in REFUSALS:
                    raise

    def pick(self, test: Callable[[int], bool], root: bool = False) -> bytes:
        """Looks into no directory of a crowd, which would drown the rest."""
        paths, waiting = [b"."] * root, [b"."]
        while waiting:
            for entry in os.scandir(waiting.pop()):
                if not entry.name.startswith(b"crowd-"):
                    paths += [entry.path] * test(entry.stat(follow_symlinks=False).st_mode)
                    waiting += [entry.path] * entry.is_dir(follow_symlinks=False)
        if not paths:
            raise FileNotFoundError(errno.ENOENT, "nothing of that type yet")
        return self.chance.choice(sorted(paths))

    def file(self) -> bytes:
        return self.pick(stat.S_ISREG)

    def anything(self, root: bool = False) -> bytes:
        return self.pick(lambda mode: True, root)

    def name(self) -> bytes:
        return self.pick(stat.S_ISDIR, root=True) + b"/" + self.chance.choice(NAMES)

    def amount(self, blocks: int) -> int:
        whole = self.chance.randrange(blocks) * self.block
        return whole + self.chance.choice([0, self.chance.randrange(self.block)])

    def data(self, size: int) -> bytes:
        return self.chance.choice([self.chance.randbytes(size)] * 3 + [bytes(size), b"x" * size])

    def maybe_hidden(self, path: bytes) -> contextlib.AbstractContextManager[None]:
        return times_set_back(path) if self.chance.random() < 0.5 else contextlib.nullcontext()

    def create(self, path: bytes | None = None) -> None:
        with opened(path or self.name(), os.O_WRONLY | os.O_CREAT | os.O_EXCL) as fd:
            os.write(fd, self.data(self.amount(12)))

    def mkdir(self) -> None:
        os.mkdir(self.name())

    def special(self) -> None:
        kind = self.chance.choice([stat.S_IFLNK, stat.S_IFLNK, stat.S_IFIFO, stat.S_IFCHR, stat.S_IFBLK, stat.S_IFSOCK])
        if kind == stat.S_IFLNK:
            os.symlink(b"t" * self.chance.choice([1, 20, 900]), self.name())
        else:
            os.mknod(self.name(), kind | 0o600, os.makedev(240, self.chance.randrange(4)))

    def link(self) -> None:
        os.link(self.pick(lambda mode: not stat.S_ISDIR(mode)), self.name(), follow_symlinks=False)

    def crowd(self) -> None:
        """Fills or thins out a directory of several blocks, which makes and frees whole inode chunks."""
        folder, first = self.pick(stat.S_ISDIR, root=True), self.chance.randrange(100)
        step = self.chance.choice([self.mkdir_or_file, self.remove])
        for number in range(first, first + self.chance.randrange(200)):
            with contextlib.suppress(FileExistsError, FileNotFoundError):
                step(b"%s/crowd-%040d" % (folder, number))

    def mkdir_or_file(self, path: bytes) -> None:
        (os.mkdir if self.chance.random() < 0.05 else os.mknod)(path)

    def remove(self, path: bytes) -> None:
        if stat.S_ISDIR(os.lstat(path).st_mode):
            shutil.rmtree(path)
        else:
            os.unlink(path)

    def unlink(self) -> None:
        self.remove(self.anything())

    def rename(self) -> None:
        os.rename(self.anything(), self.name())

    def exchange(self) -> None:
        checked(LIBC.renameat2(AT_FDCWD, self.anything(), AT_FDCWD, self.anything(), RENAME_EXCHANGE))

    def save_over(self) -> None:
        path = self.file()
        self.create(path + b"~")
        os.rename(path + b"~", path)

    def recreate(self) -> None:
        """Syncing waits until the inode is free, so that the new one is likely to get its number."""
        path = self.anything()
        self.remove(path)
        with opened(b".", os.O_RDONLY) as root:
            checked(LIBC.syncfs(root))
        (os.mkdir if self.chance.random() < 0.3 else self.create)(path)

    def rebuild(self) -> None:
        """Puts a new directory in the place of an old one, with most of the same names in it."""
        path = self.pick(stat.S_ISDIR)
        os.rename(path, path + b"~")
        os.mkdir(path)
        for name in sorted(os.listdir(path + b"~")):
            if self.chance.random() < 0.8:
                os.rename(path + b"~/" + name, path + b"/" + name)
        if self.chance.random() < 0.5:
            shutil.rmtree(path + b"~")

    def write(self) -> None:
        path, far = self.file(), self.chance.choice([0] * 15 + [1 << 40])
        with self.maybe_hidden(path), opened(path) as fd:
            os.pwrite(fd, self.data(self.amount(3) + 1), far + self.amount(14))

    def write_mapped(self) -> None:
        path = self.file()
        if size := min(os.stat(path).st_size, 20 * self.block):
            with self.maybe_hidden(path), opened(path) as fd, mmap.mmap(fd, size) as memory:
                memory[self.chance.randrange(size)] ^= 1

    def write_direct(self) -> None:
        path, unit = self.file(), max(self.block, 4096)
        with self.maybe_hidden(path), opened(path, os.O_RDWR | os.O_DIRECT) as fd, mmap.mmap(-1, unit) as aligned:
            aligned.write(self.data(unit))
            os.pwrite(fd, aligned, unit * self.chance.randrange(8))

    def rewrite(self) -> None:
        """Writes what is there already, which fills holes with zeros."""
        path = self.file()
        with self.maybe_hidden(path), opened(path) as fd:
            os.pwrite(fd, os.pread(fd, 20 * self.block, 0), 0)

    def fragment(self) -> None:
        """Makes more extents than an inode holds."""
        with opened(self.file()) as fd:
            for index in range(self.chance.choice([5, 40])):
                os.pwrite(fd, self.data(self.block), 2 * index * self.block)

    def truncate(self) -> None:
        path = self.file()
        with self.maybe_hidden(path):
            size = os.stat(path).st_size
            os.truncate(path, self.chance.choice([self.amount(16), size + 1, max(size - 1, 0)]))
            if self.chance.random() < 0.3:
                os.truncate(path, size)

    def fallocate(self) -> None:
        path, mode = self.file(), self.chance.choice(FALLOCATE_MODES)
        with self.maybe_hidden(path), opened(path) as fd:
            checked(LIBC.fallocate(fd, mode, ctypes.c_long(self.amount(10)), ctypes.c_long(self.amount(5))))

    def clone(self) -> None:
        source, at, length = (self.chance.randrange(5) * self.block for _ in range(3))
        path = self.file()
        with self.maybe_hidden(path), opened(self.file()) as origin, opened(path) as fd:
            fcntl.ioctl(fd, FICLONERANGE, struct.pack("qQQQ", origin, source, length or self.block, at))

    def dedupe(self) -> None:
        """Moves a file's blocks to those of a copy, and changes none of its bytes."""
        with opened(self.file()) as fd, opened(b".", os.O_RDWR | os.O_TMPFILE) as copy:
            length = os.write(copy, os.pread(fd, 8 * self.block, 0))
            fcntl.ioctl(copy, FIDEDUPERANGE, struct.pack("QQH6xqQ16x", 0, length, 1, fd, 0))

    def read(self) -> None:
        with opened(self.file(), os.O_RDONLY) as fd:
            os.read(fd, 1)

    def chmod(self) -> None:
        os.chmod(self.pick(lambda mode: not stat.S_ISLNK(mode), root=True), self.chance.choice([0o755, 0o700, 0o4711]))

    def chown(self) -> None:
        os.lchown(self.anything(), self.chance.randrange(2), self.chance.randrange(2))

    def touch(self) -> None:
        os.utime(self.anything(), ns=(self.chance.randrange(2), self.chance.randrange(2)), follow_symlinks=False)

    def set_xattr(self) -> None:
        path, name = self.anything(root=True), f"trusted.{self.chance.randrange(3)}"
        if self.chance.random() < 0.25:
            os.removexattr(path, name, follow_symlinks=False)
        else:
            os.setxattr(path, name, self.data(self.chance.choice([0, 8, 600, 9000])), follow_symlinks=False)

    def set_flags(self) -> None:
        with opened(self.pick(lambda mode: stat.S_ISREG(mode) or stat.S_ISDIR(mode)), os.O_RDONLY) as fd:
            flags, *rest = struct.unpack("7I", fcntl.ioctl(fd, FS_IOC_FSGETXATTR, bytes(28)))
            fcntl.ioctl(fd, FS_IOC_FSSETXATTR, struct.pack("7I", flags ^ FS_XFLAG_NODUMP, *rest))
