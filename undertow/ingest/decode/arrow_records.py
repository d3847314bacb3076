"""Arrow IPC streams, each holding many records."""

import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from undertow.ingest.decode.arrow_headers import PlainBatch, plain_batch, unpacked_size
from undertow.ingest.decode.decoded import Unreadable, whole
from undertow.ingest.decode.timestamps import to_instants
from undertow.ingest.optional_fields import is_optional, unusable
from undertow.schemas.errors import UndertowError
from undertow.schemas.events import (
    MAX_ARROW_BYTES,
    MAX_ARROW_ROWS,
    MAX_ARROW_UNPACKED_BYTES,
    MAX_ID_BYTES,
    RECORD_SCHEMA,
    WRITTEN_AS,
)

_TEXT = (pa.string(), pa.large_string())
_READING = pa.ipc.IpcReadOptions(use_threads=False)
_SMALL_BYTES = 128 * 1024  # below this, reading a record costs more than copying it


def decode_arrow(
    values: Sequence[bytes], positions: Sequence[int]
) -> Iterator[pa.Table | Unreadable]:
    """In no order. Small records that share a schema are read as one stream."""
    alike: defaultdict[bytes, list[tuple[PlainBatch, bytes, int]]] = defaultdict(list)
    for value, position in zip(values, positions, strict=True):
        plain = plain_batch(value) if len(value) < _SMALL_BYTES else None
        if plain and plain.rows <= len(value):
            alike[plain.schema].append((plain, value, position))
        else:
            yield _alone(value, position)
    for records in alike.values():
        batches, own_values, own_positions = zip(*records, strict=True)
        if (table := _together(batches, own_positions)) is None:
            yield from map(_alone, own_values, own_positions)
        else:
            yield table


def _together(batches: Sequence[PlainBatch], positions: Sequence[int]) -> pa.Table | None:
    """None if anything is amiss, for each record to answer for itself."""
    stream = b"".join([batches[0].schema, *(plain.batch for plain in batches)])
    sizes = [plain.rows for plain in batches]
    try:
        table = pa.ipc.open_stream(stream, options=_READING).read_all()
        table.validate(full=True)
        return _as_records(table, positions, sizes) if table.num_rows == sum(sizes) else None
    except (pa.ArrowException, OSError, ValueError, KeyError, UndertowError):
        return None


def _alone(value: bytes, position: int) -> pa.Table | Unreadable:
    try:
        table = read_stream(value)
        return _as_records(table, [position], [table.num_rows])
    except UndertowError as error:
        return Unreadable(position, str(error), value)
    except (pa.ArrowException, ValueError, KeyError) as error:
        return Unreadable(position, f"malformed Arrow: {error}"[:200], value)


def _as_records(table: pa.Table, positions: Sequence[int], sizes: Sequence[int]) -> pa.Table:
    names = table.schema.names
    for name in ("symbol", "ts"):
        if name not in names:
            raise UndertowError(f"malformed Arrow: no column named {name}")
    columns = {name: _column(table, name) for name in WRITTEN_AS if WRITTEN_AS[name] in names}
    rows = np.concatenate([np.arange(size, dtype=np.int32) for size in sizes])
    return pa.table({**columns, "position": np.array(positions).repeat(sizes), "row": rows})


def read_stream(value: bytes) -> pa.Table:
    """Raises `UndertowError` for a stream that is malformed or past a limit."""
    try:
        return _read_within_limits(value)
    except (pa.ArrowException, OSError, ValueError, struct.error) as error:
        raise UndertowError(f"malformed Arrow: {error}"[:200]) from None


def _read_within_limits(value: bytes) -> pa.Table:
    if len(value) > MAX_ARROW_BYTES:
        raise UndertowError(f"oversized record: Arrow is limited to {MAX_ARROW_BYTES:,} bytes")
    if unpacked_size(value) > MAX_ARROW_UNPACKED_BYTES:
        raise UndertowError(
            f"oversized record: Arrow may unpack to {MAX_ARROW_UNPACKED_BYTES:,} bytes at most"
        )
    table = pa.ipc.open_stream(value, options=_READING).read_all()
    if table.num_rows > MAX_ARROW_ROWS:
        raise UndertowError(f"oversized record: Arrow is limited to {MAX_ARROW_ROWS:,} rows")
    table.validate(full=True)
    return table


def _short_text(column: pa.Array) -> pa.Array:
    """Cut what is too long to be valid anyway, since a dictionary or view repeats it for free."""
    if pa.types.is_string_view(column.type):
        return _without_views(column)
    if pa.types.is_dictionary(column.type):
        words = pc.utf8_slice_codeunits(_short_text(column.dictionary), 0, MAX_ID_BYTES + 1)
        words = words.fill_null("")  # Arrow cannot join dictionaries that hold a null
        return pa.DictionaryArray.from_arrays(column.indices.cast(pa.int32()), words, safe=False)
    if column.type in _TEXT or pa.types.is_null(column.type):
        return column.cast(pa.string())
    raise TypeError(f"of type {column.type}")


def _without_views(column: pa.Array) -> pa.Array:
    """Arrow does not validate the view under a null, yet its cast trusts it, and may crash."""
    if not len(column):
        return pa.array([], pa.string())
    _, raw, *data = column.buffers()
    views = np.frombuffer(raw, np.int32, 4 * len(column), 16 * column.offset).reshape(-1, 4)
    valid = column.is_valid()
    views = views * valid.to_numpy(zero_copy_only=False)[:, None]
    if views[:, 0].sum(dtype=np.int64) > MAX_ARROW_UNPACKED_BYTES:
        raise UndertowError("oversized record: its text unpacks past the limit")
    blanked = pa.Array.from_buffers(column.type, len(column), [None, pa.py_buffer(views), *data])
    return pc.if_else(valid, blanked.cast(pa.string()), None)


def _column(table: pa.Table, name: str) -> pa.Array:
    """An optional column of the wrong type gives way to values that are dropped and counted."""
    column = whole(table[WRITTEN_AS[name]])
    try:
        return _conform(name, column)
    except TypeError as error:
        if name == "flags" or not is_optional(
            WRITTEN_AS[name], None, False
        ):  # a flag may be a cancel
            message = f"wrong type for {name}: the Arrow column is {error}"
            raise UndertowError(message[:200]) from None
        return pc.if_else(column.is_valid(), unusable(name), None)


def _conform(name: str, column: pa.Array) -> pa.Array:
    wanted, kind = RECORD_SCHEMA.field(name).type, column.type
    if name == "ts":
        return to_instants(_without_views(column) if pa.types.is_string_view(kind) else column)
    if kind == wanted:
        return column
    if pa.types.is_null(kind) or (name == "id" and pa.types.is_integer(kind)):
        return column.cast(wanted)
    if wanted == pa.string():
        text = _short_text(column)
        return text if name == "symbol" else text.cast(wanted)
    if name == "flags" and (pa.types.is_list(kind) or pa.types.is_large_list(kind)):
        words = _short_text(column.values).cast(pa.string())
        offsets = column.offsets.cast(pa.int32())
        return pa.ListArray.from_arrays(offsets, words, mask=column.is_null())
    if name != "flags" and pa.types.is_decimal(kind):
        return column.cast(pa.string()).cast(wanted)  # the direct cast misses by a last digit
    if name != "flags" and (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        return _widen(column)
    raise TypeError(f"of type {kind}")


def _widen(column: pa.Array) -> pa.Array:
    # Through text, a float32 of 4.1 stays 4.1, and a print at the mid is still at the mid.
    exact = column.cast(pa.string()) if pa.types.is_float32(column.type) else column
    return exact.cast(pa.float64(), safe=False)
