"""Changes between two states of a filesystem."""

import pytest

import xfslens


def test_a_block_that_was_changed_behind_its_inode(image, damaged):
    demo = image("demo")
    photo, (_, ag, start, *_) = demo.files[b"/copies/photo.raw"], demo.extents(b"/copies/photo.raw")[0]
    block, info = 4096, demo.truth["info"]
    copy = damaged((ag * info["ag_blocks"] + start + 3) * block)
    with xfslens.open(demo.path) as old, xfslens.open(copy.path) as new:
        assert list(old.changes(new)) == []
        assert [change.ranges for change in old.changes(new, all_contents=True)] == [()]
        (change,) = old.changes(new, ranges=True, all_contents=True)
    assert change == xfslens.Change(
        change="modified",
        path=b"/copies/photo.raw",
        from_path=None,
        ino=photo["ino"],
        type="file",
        size=photo["size"],
        differences=frozenset({"contents"}),
        ranges=(range(3 * block, 4 * block),),
        uncertain=False,
    )


def test_unrelated_filesystems_are_refused(image):
    with xfslens.open(image("demo").path) as old, xfslens.open(image("normap").path) as new:
        with pytest.raises(xfslens.Error, match="not two states of one filesystem"):
            old.changes(new)
