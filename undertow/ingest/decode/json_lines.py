"""Finds the lines of Kafka values that hold many JSON records."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from undertow.analytics.numerics.jit import kernel
from undertow.analytics.numerics.words import Bytes
from undertow.ingest.symbols import text_buffers
from undertow.schemas.batches import Ints

_NEWLINE, _OPEN = b"\n{"
_BLANK = tuple(b" \t\r")
_BEFORE_A_VALUE = tuple(b"[,:")


class Lines(NamedTuple):
    texts: pa.Array
    owners: Ints  # the index of each one's value
    rows: Ints  # its place there, counting blank lines; -1 if it is the whole value


@kernel
def _cut(text: Bytes, offsets: Ints, newlines: Ints) -> tuple[Ints, Ints, Ints]:
    """Each line's start, owner and row. A blank line stays with the one before."""
    starts, owners, rows = np.empty((3, len(offsets) + len(newlines)), np.int64)
    count = passed = 0
    for value in range(len(offsets) - 1):
        start, stop, first, row, is_many = offsets[value], offsets[value + 1], count, 0, False
        last_byte = -1  # of the last line that was not blank
        while start < stop:
            ends_line = passed < len(newlines) and newlines[passed] < stop
            end = newlines[passed] if ends_line else stop
            passed += ends_line
            head, tail = start, end - 1
            while head < end and text[head] in _BLANK:
                head += 1
            if head < end:
                while text[tail] in _BLANK:
                    tail -= 1
                # One JSON value that is laid out over several lines cannot have this.
                is_many |= (
                    count > first and text[head] == _OPEN and last_byte not in _BEFORE_A_VALUE
                )
                starts[count], owners[count], rows[count] = start, value, row
                count, last_byte = count + 1, text[tail]
            start, row = end + 1, row + 1
        if not is_many:
            owners[first], rows[first], count = value, -1, first + 1
        starts[first] = offsets[value]
    starts[count] = offsets[-1]
    return starts[: count + 1], owners[:count], rows[:count]


def lines_of(values: pa.Array) -> Lines | None:
    """None if each value is one record. No text is copied."""
    text, offsets = text_buffers(values)
    newlines = np.flatnonzero(text[offsets[0] : offsets[-1]] == _NEWLINE) + offsets[0]
    if len(newlines) == 0:
        return None
    starts, owners, rows = _cut(text, offsets, newlines)
    if len(owners) == len(values):
        return None
    buffers = [None, pa.py_buffer(starts.astype(np.int32)), values.buffers()[2]]
    return Lines(pa.Array.from_buffers(pa.binary(), len(owners), buffers), owners, rows)
