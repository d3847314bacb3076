"""Checked events as NumPy record arrays: the form in which they travel through the flow."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from undertow.schemas.events import MAX_ID_BYTES

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]  # a structured array
Row: TypeAlias = Any  # one element of one; inside a kernel its fields are attributes
PackedRecords: TypeAlias = Records | dict[str, Any]

_SMALL_BYTES = 4096  # copying these thrice is quicker than making a view
_FEW_RECORDS = 100  # not worth compressing
NO_EXPIRY = 0  # the `expiry` of an event on the underlying itself

# analytics.numerics.grouping finds the first four by their place.
_HEADER = [
    ("ts", "i8"),
    ("frame", "i8"),  # end of the frame that the event counts in
    ("underlying", "i8"),  # the name, packed by analytics.book.symbols
    ("expiry", "i8"),
    ("strike", "f8"),
    ("kind", "i1"),
    ("root", "i1"),  # index into the instrument's roots
]
# A missing bid, ask or IV is 0.
QUOTE = np.dtype([*_HEADER, ("bid", "f8"), ("ask", "f8"), ("iv", "f8")], align=True)
TRADE = np.dtype(
    [
        *_HEADER,
        ("side", "i1"),
        ("flags", "u1"),
        ("price", "f8"),
        ("size", "f8"),
        ("bid", "f8"),
        ("ask", "f8"),
        ("id", "u1", (MAX_ID_BYTES,)),
        # Where it came from, since a duplicate is only found further down.
        ("lane", "i4"),
        ("row", "i4"),
        ("position", "i8"),
    ],
    align=True,
)
# `of` is a `Figure`: reported positions travel with open interest, in its field.
OPEN_INTEREST = np.dtype([*_HEADER, ("of", "i1"), ("open_interest", "f8")], align=True)
# What a record tells beside its event: the day's volume in a quote, or that it was refused.
# `refused` is an index into EVENT_TYPES, or -1; `volume` is NaN for a refusal.
NOTE = np.dtype([*_HEADER, ("refused", "i1"), ("volume", "f8")], align=True)
_NO_NOTES = np.zeros(0, NOTE)


def concat(parts: Sequence[Records]) -> Records:
    """Join record arrays of one dtype, without `np.concatenate`'s field-by-field copying."""
    if len(parts) == 1:
        return parts[0]
    if parts[0].nbytes < _SMALL_BYTES and parts[-1].nbytes < _SMALL_BYTES:
        return from_bytes(b"".join([part.tobytes() for part in parts]), parts[0].dtype)
    opaque = np.dtype((np.void, parts[0].itemsize))
    return np.concatenate([part.view(opaque) for part in parts]).view(parts[0].dtype)


def from_bytes(data: bytes, dtype: np.dtype[Any]) -> Records:
    """Records cross between processes as bytes: a dtype takes far longer to pickle than they do."""
    return np.ndarray(len(data) // dtype.itemsize, dtype, bytearray(data))


def pack(records: Records) -> PackedRecords:
    """A copy for a snapshot, during which the flow stands still. `records` has one dimension."""
    if len(records) < _FEW_RECORDS:
        return from_bytes(records.tobytes(), records.dtype)
    data = pa.compress(records.view(np.uint8), "lz4", asbytes=True)
    return {"like": records[:0].copy(), "bytes": records.nbytes, "lz4": data}


def unpack(saved: PackedRecords) -> Records:
    if not isinstance(saved, dict):
        return saved
    return from_bytes(pa.decompress(saved["lz4"], saved["bytes"], "lz4"), saved["like"].dtype)


def _events_from_bytes(*parts: bytes) -> "Events":
    return Events(*map(from_bytes, parts, (QUOTE, TRADE, OPEN_INTEREST, NOTE)))


class Events(NamedTuple):
    quotes: Records
    trades: Records
    open_interest: Records
    notes: Records = _NO_NOTES  # not events: they are not counted, and make no frame alone

    @property
    def size(self) -> int:
        return len(self.quotes) + len(self.trades) + len(self.open_interest) + len(self.notes)

    def map(self, change: Callable[[Records], Records]) -> "Events":
        return Events(*map(change, self))

    def column(self, name: str) -> Ints:
        """A header field across every kind of record."""
        return np.concatenate([records[name] for records in self])

    def __reduce__(self) -> tuple[Any, ...]:
        return _events_from_bytes, tuple(records.tobytes() for records in self)


EVENT_FIELDS = (*Events._fields[:3], "positions")  # as they are counted
NO_EVENTS = Events(np.zeros(0, QUOTE), np.zeros(0, TRADE), np.zeros(0, OPEN_INTEREST))


class Reject(NamedTuple):
    """A refused record. `underlying` and `ts` are None where it gave none that can be read."""

    reason: str
    origin: str
    record: str
    underlying: str | None = None
    ts: int | None = None


def describe_origin(lane: str, position: int, row: int = -1) -> str:
    """`lane` ends in its unit, such as "line" or "offset"; `row` counts within a record."""
    return f"{lane} {position}" if row < 0 else f"{lane} {position} row {row}"
