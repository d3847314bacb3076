"""What every reader hands on: records as columns, and the ones that would not become columns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from undertow.schemas.batches import Ints
from undertow.schemas.events import RECORD_SCHEMA


class Unreadable(NamedTuple):
    position: int
    reason: str
    record: bytes
    about: tuple[str, int] | None = None  # the underlying and time, where a reader knows them
    row: int = -1  # where a position holds many records


class Decoded(NamedTuple):
    # Some columns of RECORD_SCHEMA, `position` (line or offset), and `row` where a position
    # holds many records. `symbol` may be dictionary-encoded.
    table: pa.Table
    unreadable: Sequence[Unreadable] = ()
    # Records as they were written, by ascending position, for the rejects table to quote.
    originals: tuple[Ints, pa.Array] | None = None


def whole(column: pa.ChunkedArray) -> pa.Array:
    """`combine_chunks` copies even a lone chunk."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def filled(column: pa.Array, value: object) -> pa.Array:
    """`fill_null` copies even a column with none."""
    return column.fill_null(value) if column.null_count else column


def in_order(tables: Sequence[pa.Table]) -> pa.Table:
    """One table, by position."""
    if not tables:
        return pa.table({"position": pa.array([], pa.int64())})
    if len(tables) == 1:
        return tables[0]
    if len({table.schema.field("symbol").type for table in tables}) > 1:
        tables = [with_plain_symbols(table) for table in tables]
    joined = pa.concat_tables(tables, promote_options="default")
    positions = joined["position"].to_numpy()
    if (positions[1:] < positions[:-1]).any():
        return joined.take(np.argsort(positions, kind="stable"))
    return joined


def with_plain_symbols(table: pa.Table) -> pa.Table:
    index = table.schema.get_field_index("symbol")
    return table.set_column(index, RECORD_SCHEMA.field("symbol"), table[index].cast(pa.string()))
