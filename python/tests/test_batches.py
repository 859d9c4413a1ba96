"""Many lookups in a call, against the records that xfs_db listed."""

import array
import ctypes
import errno
import random
import struct

import numpy
import pytest

import xfslens


def owners_by_xfs_db(image, blocks):
    records = image.truth["trees"]["rmap"]
    return [[tuple(r[:4]) for r in records if r[0] == ag and r[1] <= block < r[1] + r[2]] for ag, block in blocks]


def owners_in(batch):
    ends = list(batch.ends)
    return [
        [(r.ag, r.start, r.len, r.owner) for r in batch.records[a:b]] for a, b in zip([0, *ends], ends, strict=False)
    ]


@pytest.fixture
def demo(image):
    with xfslens.open(image("demo").path) as fs:
        yield fs


FORMS = {
    "uint32": lambda flat: array.array("I", flat),
    "rows": lambda flat: memoryview(array.array("I", flat)).cast("B").cast("I", (len(flat) // 2, 2)),
    "int64": lambda flat: array.array("q", flat),
    "int16": lambda flat: array.array("h", flat),
    "big-endian": lambda flat: (ctypes.c_uint32.__ctype_be__ * len(flat))(*flat),
    "strided": lambda flat: memoryview(array.array("I", [n for number in flat for n in (number, 9)]))[::2],
    "read-only": lambda flat: memoryview(array.array("I", flat)).toreadonly(),
    "unaligned": lambda flat: memoryview(bytearray(b"x" + array.array("I", flat).tobytes()))[1:].cast("I"),
    "numpy": lambda flat: numpy.array(flat).reshape(-1, 2),
    "numpy columns": lambda flat: numpy.array([flat[::2], flat[1::2]], numpy.uint32).T,
    "bytes": lambda flat: array.array("I", flat).tobytes(),
    "pairs": lambda flat: list(zip(flat[::2], flat[1::2], strict=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_buffer_of_integers_is_taken(image, demo, form):
    rng = random.Random(1)
    blocks = [(rng.randrange(4), rng.randrange(4096)) for _ in range(300)]
    batch = demo.mappings_at(FORMS[form]([number for pair in blocks for number in pair]))
    assert owners_in(batch) == owners_by_xfs_db(image("demo"), blocks)


def test_the_room_grows_for_a_block_with_hundreds_of_owners(image):
    shared = image("rmap-4k")
    ag, start, _, count, _ = max(shared.truth["trees"]["refcount"], key=lambda record: record[3])
    assert count > 100
    with xfslens.open(shared.path) as fs:
        batch = fs.mappings_at([(0, 0)] + [(ag, start)] * 50)
    first, crowded = owners_by_xfs_db(shared, [(0, 0), (ag, start)])
    assert owners_in(batch) == [first] + [crowded] * 50
    assert (len(batch), batch[0][0].owner, len(batch[-1])) == (51, "fs", count)


def test_records_go_into_the_callers_buffer(demo):
    out = bytearray(3 * 48)
    assert memoryview(demo.mappings_at([(1, 100)], out=out).records).shape == (3,)
    assert [record[4] for record in struct.iter_unpack("IIQQqQQ", out)] == [132, 133, 134]
    with pytest.raises(xfslens.Error) as raised:
        demo.mappings_at([(1, 100), (1, 100)], out=out)
    assert raised.value.errno == errno.EOVERFLOW
    assert len(demo.mappings_at([])) == len(demo.mappings_at(b"").records) == 0


@pytest.mark.parametrize(
    ("blocks", "refusal"),
    [
        (array.array("q", [1, 2**32 + 100]), ValueError),
        (array.array("i", [1, -1]), ValueError),
        (numpy.array([1, -1]), ValueError),
        (numpy.array([1, 2**32 + 100]), ValueError),
        ([(1, -1)], ValueError),
        (array.array("I", [1, 2, 3]), ValueError),
        (memoryview(bytes(24)).cast("I", (2, 3)), ValueError),
        ([(1, 2, 3), (4, 5, 6)], ValueError),
        (array.array("f", [1, 2]), TypeError),
        ([(1, 100), (4, 0)], xfslens.Error),
    ],
)
def test_what_is_no_block_is_refused(demo, blocks, refusal):
    with pytest.raises(refusal):
        demo.mappings_at(blocks)


def test_numpy_reads_the_answers_in_place(demo):
    batch = demo.mappings_at([(1, 100), (1, 1300)])
    records = numpy.asarray(batch.records)
    assert (numpy.asarray(batch.ends).tolist(), records["owner"].tolist()) == ([3, 4], [132, 133, 134, 132])
    assert not records.flags.owndata


def test_extents_at(image, demo):
    listed, offsets = image("demo").extents(b"/vms/scratch.img"), range(0, 4200, 7)
    found = demo.inode("/vms/scratch.img").extents_at(array.array("I", offsets))
    expected = [next((e for e in listed if e[0] <= at < e[0] + e[3]), [0] * 5) for at in offsets]
    assert [[e.offset, e.ag, e.start, e.len, e.flags] for e in found] == expected
