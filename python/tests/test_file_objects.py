"""Images that Python code reads."""

import errno
import gc
import gzip
import hashlib
import io
import os
import signal
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

import xfslens

MONDAY = b"".join(f"Monday, block {block}\n".encode().ljust(4096, b"\0") for block in range(2048))


class Disk:
    """The least that a forensic framework offers. `before_read(offset, size)` may fail a read, or shorten it."""

    def __init__(self, path):
        self.path, self.position, self.before_read = path, 0, lambda offset, size: size

    def seek(self, offset, whence=os.SEEK_SET):
        self.position = offset + (self.path.stat().st_size if whence == os.SEEK_END else 0)

    def tell(self):
        return self.position

    def read(self, size):
        size = self.before_read(self.position, size)
        with open(self.path, "rb") as file:
            data = os.pread(file.fileno(), size, self.position)
        self.position += len(data)
        return data


@pytest.fixture
def disk(image):
    return Disk(image("demo").path)


def monday(fs):
    return fs.inode("/backups/monday.img").open().read()


def test_files_of_the_standard_library(disk):
    with open(disk.path, "rb") as plain:
        fs = xfslens.open(plain)
    assert monday(fs) == MONDAY
    assert monday(xfslens.open(io.BytesIO(disk.path.read_bytes()))) == MONDAY
    with open(disk.path) as text, pytest.raises(TypeError, match="binary"):
        xfslens.open(text)


def test_a_descriptor_that_holds_other_bytes_is_not_used(tmp_path):
    (tmp_path / "packed").write_bytes(gzip.compress(b"LUKS\xba\xbe".ljust(4096)))
    with gzip.open(tmp_path / "packed") as packed, pytest.raises(xfslens.NotXfsError, match="LUKS"):
        xfslens.open(packed)


def test_short_reads_go_on_and_an_early_end_fails(disk):
    disk.before_read = lambda offset, size: min(size, 100_003)
    fs = xfslens.open(disk)
    assert monday(fs) == MONDAY
    disk.before_read = lambda offset, size: 0
    with pytest.raises(xfslens.Error) as raised:
        monday(fs)
    assert "ends at byte" in str(raised.value.__cause__)


def test_an_os_error_is_a_bad_sector(disk):
    bad = (4096 + 100) * 4096 + 512

    def fail(offset, size):
        if offset <= bad < offset + size:
            raise OSError(errno.ENXIO, "gone")
        return size

    disk.before_read = fail
    fs = xfslens.open(disk)
    with pytest.raises(xfslens.Error) as raised:
        monday(fs)
    assert (raised.value.errno, raised.value.__cause__.strerror) == (errno.ENXIO, "gone")
    assert [loss.bytes for loss in fs.inode(132).salvage(0, 1 << 20).lost] == [range(87 * 4096 + 512, 87 * 4096 + 1024)]


@pytest.mark.parametrize("threads", [None, 3])
def test_any_other_exception_is_raised_and_not_taken_for_damage(disk, threads, tmp_path):
    fs, sound = xfslens.open(disk, threads=threads), disk.before_read
    disk.before_read = lambda offset, size: 1 / 0
    for call in fs.check, lambda: fs.extract(to=tmp_path), lambda: xfslens.open(disk):
        with pytest.raises(ZeroDivisionError):
            call()
    disk.before_read = sound
    assert fs.check().verdict == "clean"


def test_what_a_signal_handler_raises_comes_after_the_read(disk):
    def time_out(*_):
        raise TimeoutError

    fs, before = xfslens.open(disk), signal.signal(signal.SIGUSR1, time_out)
    try:
        disk.before_read = lambda offset, size: signal.raise_signal(signal.SIGUSR1) or size
        with pytest.raises(TimeoutError):
            monday(fs)
        assert signal.getsignal(signal.SIGUSR1) is time_out
    finally:
        signal.signal(signal.SIGUSR1, before)


def test_threads_and_filesystems_take_turns_with_one_object(disk):
    readers = set()

    def dawdle(offset, size):
        readers.add(threading.get_ident())
        time.sleep(0.001)
        return min(size, 1 << 20)

    disk.before_read = dawdle
    both = [xfslens.open(disk), xfslens.open(disk)]
    with ThreadPoolExecutor(4) as pool:
        assert all(contents == MONDAY for contents in pool.map(monday, both * 2))
    assert len(readers) > 2


def test_it_lives_as_long_as_anything_that_reads_it(image):
    disk = Disk(image("demo").path)
    alive = weakref.ref(disk)
    with xfslens.open(disk) as fs:
        file = fs.inode(132).open()
    del disk, fs
    gc.collect()
    assert file.read() == MONDAY
    file.close()
    assert alive() is None


def test_the_realtime_device_may_be_one(image, realtime_device):
    with xfslens.open(image("realtime").path, rtdev=realtime_device) as fs:
        path = next(it.path for it in fs.inode("/").walk() if it.stat.realtime and it.stat.size and it.stat.blocks)
    with xfslens.open(image("realtime").path, rtdev=Disk(realtime_device)) as fs:
        digest = hashlib.sha256(fs.inode(path).open().read()).hexdigest()
    assert digest == image("realtime").files[b"/" + path]["sha256"]
