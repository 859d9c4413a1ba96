"""What makes it feel like Python: exceptions, warnings, lifetimes, batches, threads and cancelling."""

import errno
import gc
import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import xfslens


def test_failures_are_oserrors_of_the_usual_classes(image, tmp_path):
    with pytest.raises(FileNotFoundError, match="nothing.img"):
        xfslens.open(tmp_path / "nothing.img")
    with pytest.raises(xfslens.NotXfsError):
        xfslens.open_bytes(bytes(1 << 20))
    with xfslens.open(image("demo").path) as fs:
        with pytest.raises(FileNotFoundError, match="/no/such"):
            fs.inode("/no/such")
        with pytest.raises(NotADirectoryError):
            fs.inode("/docs/readme.txt").entries()
        with pytest.raises(xfslens.Error, match="is a directory, not a regular file"):
            fs.inode("/docs").open()
        with pytest.raises(OSError, match="past the end") as raised:
            fs.owners(xfslens.Blocks(0, 1 << 30))
        assert raised.value.errno == errno.ERANGE
    with pytest.raises(xfslens.UnsupportedError):
        list(xfslens.open(image("normap").path).rmap())
    with pytest.raises(xfslens.NoDataError, match="metadump"):
        xfslens.open(image("parent-v2").path).inode("/files/odd-size").open().read()


def test_arguments_that_c_would_misread_are_refused(image):
    path = image("demo").path
    with xfslens.open(path) as fs:
        for call in (
            lambda: fs.owners(xfslens.Blocks(1 << 32, 5)),
            lambda: fs.refcount_of(0, -1),
            lambda: fs.inode((1 << 64) + 128),
            lambda: fs.inode("/docs\0/x"),
            lambda: fs.rmap(start=3),
            lambda: xfslens.open(path, partition=0),
        ):
            with pytest.raises(ValueError):
                call()
        for call in (
            lambda: fs.owners(5),
            lambda: fs.owners(xfslens.Bytes(1.5)),
            lambda: xfslens.open(path, rmap=False),
        ):
            with pytest.raises(TypeError):
                call()


def test_a_partial_answer_gives_what_it_can_and_then_raises(image, damaged):
    info = image("demo").truth["info"]
    demo = damaged(info["ag_blocks"] * info["block_size"] + info["sector_size"] + 60)
    with xfslens.open(demo.path) as fs:
        records, given = fs.free_extents(), []
        with pytest.raises(xfslens.ChecksumError) as raised:
            given.extend(records)
    assert [[f.ag, f.start, f.len] for f in given] == [f for f in demo.truth["trees"]["bno"] if f[0] != 1]
    assert raised.value.place == xfslens.Place(structure="AGF", ag=1)
    assert [gap.place for gap in records.gaps] == [raised.value.place]


def test_a_dirty_log_warns_at_the_callers_line(image):
    with pytest.warns(xfslens.XfsWarning, match="dirty") as caught:
        fs = xfslens.open(image("crashed").path, no_replay=True)
    assert caught[0].filename == __file__
    assert (fs.info.log, fs.info.replayed, fs.check().verdict) == ("dirty", False, "provisional")


def test_what_was_made_outlives_its_filesystem_and_the_callers_buffer(image):
    demo = image("demo")
    with xfslens.open_bytes(demo.path.read_bytes()) as fs:
        inode, records = fs.inode("/docs/readme.txt"), fs.rmap()
    gc.collect()
    assert len(inode.open().read()) == demo.files[b"/docs/readme.txt"]["size"]
    assert len(list(records)) == len(demo.truth["trees"]["rmap"])
    with pytest.raises(ValueError, match="closed"):
        fs.inode("/")


def test_closing_gives_the_descriptor_back(image):
    before = set(os.listdir("/proc/self/fd"))
    with open(image("demo").path, "rb") as file, xfslens.open(file.fileno()) as fs, fs.inode("/") as root:
        assert root.stat.type == "dir"
    assert set(os.listdir("/proc/self/fd")) <= before


def test_a_filesystem_inside_a_larger_image(image):
    with xfslens.open_bytes(bytes(4096) + image("demo").path.read_bytes(), offset=4096) as fs:
        assert fs.info.offset == 4096
        assert [(m.ag, m.start, m.owner) for m in fs.owners(xfslens.Sectors(8))] == [(0, 0, "fs")]


def test_batches_carry_on_where_iteration_stopped(image):
    with xfslens.open(image("rmap-1k").path) as fs:
        records = fs.rmap()
        first, batches = next(records), list(records.batches(100))
        assert max(map(len, batches)) == 100
        assert [first, *(record for batch in batches for record in batch)] == list(fs.rmap())


def test_threads_share_a_filesystem(image):
    shared = [record for record in image("rmap-1k").truth["trees"]["refcount"] if record[3] < 20]
    with xfslens.open(image("rmap-1k").path) as fs, ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda record: len(list(fs.rmap(*record[:2]))), shared)
        assert list(counts) == [record[3] for record in shared]


def test_progress_and_cancelling(image):
    with xfslens.open(image("normap").path) as fs:
        seen = []
        fs.owners(progress=seen.append)
        assert seen[-1].done == seen[-1].total > 0
        with pytest.raises(ZeroDivisionError):
            fs.check(progress=lambda progress: 1 / 0)
        with pytest.raises(KeyboardInterrupt):
            fs.check(progress=lambda progress: signal.raise_signal(signal.SIGINT))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_manuals_examples_print_what_they_show(root, image, monkeypatch, capsys):
    monkeypatch.chdir(image("demo").path.parent)
    pages = [page.read_text() for page in (root / "README.md", *root.glob("docs/*.md"))]
    examples = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", "".join(pages), re.DOTALL)
    assert len(examples) >= 2
    for code, shown in examples:
        exec(code, {})
        printed = capsys.readouterr().out
        assert printed == shown if shown else printed
