"""Many lookups in one call, from and into buffers, so that no Python object is made for each."""

import array
import ctypes
import errno
import mmap
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from . import _convert as convert
from . import _header as c
from ._errors import Error
from ._library import Handle, c_buffer, call
from ._records import Mapping

if TYPE_CHECKING:
    from typing_extensions import Buffer

Numbers: TypeAlias = "Buffer | Sequence[int] | Sequence[Sequence[int]]"

# The library returns its count as an int.
MAX_QUESTIONS = 2**31 - 1
# Room for the mappings is guessed. Pages that stay untouched cost nothing, up to a point.
MAPPINGS_A_BLOCK = 8
MAX_FIRST_GUESS = 1 << 24
HUGE_PAGE = 2 << 20
UNSIGNED = {array.array(code).itemsize: code for code in "BHIQ"}


@dataclass(frozen=True, slots=True, kw_only=True)
class MappingBatch:
    """The mappings of many blocks. Those of block `i` are `records[ends[i - 1]:ends[i]]`, from 0 for the first.

    Both have the buffer protocol. `batch[i]` makes `Mapping`s of them.
    """

    ends: memoryview
    records: "ctypes.Array[Any]"

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: int) -> list[Mapping]:
        index = range(len(self))[index]
        return [convert.mapping(s) for s in self.records[self.ends[index - 1] if index else 0 : self.ends[index]]]


def mappings_at(fs: Handle, blocks: Numbers, out: "Buffer | None") -> MappingBatch:
    numbers = unsigned_numbers(blocks, 4, columns=2)
    count, asked = numbers.nbytes // 8, c_buffer(numbers)
    ends = room(ctypes.c_ulong, count, None)
    capacity = max(count, min(count * MAPPINGS_A_BLOCK + 1024, MAX_FIRST_GUESS))
    if out is not None:
        capacity = memoryview(out).nbytes // ctypes.sizeof(c.xfslens_mapping)
    while True:
        records, used, answered = room(c.xfslens_mapping, capacity, out), 0, 0
        try:
            answered = call("mappings_at", fs, asked, count, ends, records, capacity)
            used = ends[answered - 1] if answered else 0
            if answered == count:
                return MappingBatch(
                    ends=memoryview(ends).cast("B").cast("L"), records=room(c.xfslens_mapping, used, records)
                )
            # Only a call that starts with the block says why it stopped there.
            call("mappings_at", fs, after(asked, 8 * answered), 1, ends, records, capacity - used)
        except Error as error:
            if error.errno != errno.EOVERFLOW or out is not None:
                raise
            # `ends` count from the start of one call's records, so this starts again. Doubling bounds the waste.
            capacity = max(2 * capacity, min(2 * used * count // (answered + 1), 16 * capacity))


def extents_at(inode: Handle, fork: int, offsets: Numbers, out: "Buffer | None") -> "ctypes.Array[Any]":
    numbers = unsigned_numbers(offsets, 8, columns=1)
    count, asked, done = numbers.nbytes // 8, c_buffer(numbers), 0
    records = room(c.xfslens_extent, count, out)
    while done < count:
        rest = after(records, done * ctypes.sizeof(c.xfslens_extent))
        done += call("extents_at", inode, fork, after(asked, 8 * done), count - done, rest)
    return records


def after(buffer: Any, offset: int) -> int:
    """The address of a byte in what `c_buffer` or `room` gave."""
    # Casting an array would put it in a cycle, which keeps the caller's buffer exported.
    if isinstance(buffer, bytes):
        return (ctypes.cast(ctypes.c_char_p(buffer), ctypes.c_void_p).value or 0) + offset
    return ctypes.addressof(buffer) + offset


def room(kind: Any, count: int, buffer: "Buffer | None") -> "ctypes.Array[Any]":
    """An array in `buffer`, or else in new memory that is not touched until the library writes to it."""
    size = count * ctypes.sizeof(kind)
    if buffer is None:
        buffer = mmap.mmap(-1, max(size, 1), flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        if size >= 2 * HUGE_PAGE:
            # With small pages, the faults would take longer than the lookups.
            with suppress(OSError):
                buffer.madvise(mmap.MADV_HUGEPAGE)
    made: ctypes.Array[Any] = (kind * count).from_buffer(buffer)
    if count and ctypes.addressof(made) % ctypes.alignment(kind):
        raise ValueError(f"out must be aligned to {ctypes.alignment(kind)} bytes")
    return made


def unsigned_numbers(given: Any, size: int, columns: int) -> memoryview:
    """`given` as aligned, unsigned integers of `size` bytes, row by row. Only what has another form is copied."""
    try:
        view = memoryview(given)
    except TypeError:
        rows = [row if isinstance(row, Sequence) else (row,) for row in given]
        if len({len(row) for row in rows}) > 1 or rows and len(rows[0]) not in (1, columns):
            raise ValueError(f"expected rows of {columns} numbers") from None
        view = memoryview(in_range([number for row in rows for number in row], size))
    order, code = view.format[:-1], view.format[-1]
    if code not in "bhilqnBHILQN" or order not in ("", "@", "=", "<", ">", "!"):
        raise TypeError(f"expected a buffer of integers, not of {view.format!r}")
    is_plain_bytes = isinstance(given, bytes | bytearray | mmap.mmap)
    count, rest = divmod(view.nbytes, (size if is_plain_bytes else view.itemsize) * columns)
    if rest or view.ndim > 1 and view.shape and view.shape[1:] != (columns,):
        raise ValueError(f"expected rows of {columns} numbers, not the shape {view.shape}")
    if count > MAX_QUESTIONS:
        raise ValueError(f"at most {MAX_QUESTIONS} can be asked in one call")
    is_swapped = order in ((">", "!") if sys.byteorder == "little" else ("<",))
    if is_plain_bytes or view.itemsize == size and code.isupper() and not is_swapped:
        is_in_place = not view.readonly and view.c_contiguous
        if is_in_place and after(c_buffer(view), 0) % size == 0:
            return view
        if view.c_contiguous:
            return memoryview(view.tobytes())
    if hasattr(given, "__array_interface__") and hasattr(given, "astype"):
        # NumPy converts its own arrays ten times faster than the standard library can.
        if count and not 0 <= int(given.min()) <= int(given.max()) < 1 << 8 * size:
            raise out_of_range(size)
        return memoryview(given.astype(f"=u{size}", order="C"))
    return memoryview(converted(view, size, code.islower(), is_swapped))


def converted(view: memoryview, size: int, is_signed: bool, is_swapped: bool) -> bytearray:
    """Copies one byte of every number at a time, which keeps the loops over the numbers in C."""
    raw, width = view.tobytes(), view.itemsize
    count, is_little = len(raw) // width, sys.byteorder == "little"

    def lane(significance: int) -> bytes:
        return raw[significance if is_little != is_swapped else width - 1 - significance :: width]

    is_too_large = any(lane(high) != bytes(count) for high in range(size, width))
    if is_too_large or is_signed and width <= size and not lane(width - 1).isascii():
        raise out_of_range(size)
    result = bytearray(count * size)
    for significance in range(min(size, width)):
        result[significance if is_little else size - 1 - significance :: size] = lane(significance)
    return result


def in_range(numbers: list[int], size: int) -> "array.array[int]":
    try:
        return array.array(UNSIGNED[size], numbers)
    except OverflowError:
        raise out_of_range(size) from None


def out_of_range(size: int) -> ValueError:
    return ValueError(f"each number must be from 0 to 2**{8 * size} - 1")
