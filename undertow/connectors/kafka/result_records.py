"""Reads the records of a result topic back into rows of its table."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from undertow.analytics.tables.tabulation import conformed
from undertow.connectors.encode import to_lines
from undertow.ingest.decode.arrow_headers import ARROW_MAGIC
from undertow.ingest.decode.arrow_records import read_stream
from undertow.ingest.decode.decoded import Unreadable
from undertow.schemas.batches import Ints
from undertow.schemas.errors import UndertowError
from undertow.schemas.results import REJECTS
from undertow.schemas.tables import Table


def decode_results(table: Table, values: pa.Array, offsets: Ints) -> list[pa.Table | Unreadable]:
    """In order."""
    is_arrow = pc.starts_with(values, ARROW_MAGIC).to_numpy(zero_copy_only=False)
    try:
        if is_arrow.all():
            return [_conform(table, read_stream(value)) for value in values.to_pylist()]
        if not is_arrow.any():
            return [_conform(table, _from_json(table, values))]
    except (pa.ArrowException, UndertowError, ValueError) as error:
        if len(values) == 1:
            reason = f"not a row of {table.name}: {error}"[:200]
            return [Unreadable(int(offsets[0]), reason, values[0].as_py())]
    half = len(values) // 2
    first = decode_results(table, values[:half], offsets[:half])
    return first + decode_results(table, values[half:], offsets[half:])


def _from_json(table: Table, values: pa.Array) -> pa.Table:
    texts = values.cast(pa.string())
    if not pc.all(pc.starts_with(texts, "{")).as_py():
        raise ValueError("it is not a JSON object")
    lines = to_lines(texts)
    rows = pyarrow.json.read_json(
        pa.BufferReader(lines),
        pyarrow.json.ReadOptions(use_threads=False, block_size=len(lines) + 1),
        pyarrow.json.ParseOptions(explicit_schema=table.schema, unexpected_field_behavior="ignore"),
    )
    if rows.num_rows != len(values):
        raise ValueError("it is not one JSON object")
    return rows


def _conform(table: Table, rows: pa.Table) -> pa.Table:
    rows = conformed(table, rows)
    for name in ("origin",) if table is REJECTS else ("underlying", "ts", table.frame_column):
        if rows[name].null_count:
            raise ValueError(f"it has no {name}")
    return rows


def without_repeats(table: Table, rows: pa.Table) -> pa.Table:
    """The last row of each key. After a restart, the flow sends some rows again."""
    numbered = rows.select(table.key).append_column("row", pa.array(np.arange(len(rows))))
    last = numbered.group_by(table.key, use_threads=False).aggregate([("row", "max")])["row_max"]
    return rows if len(last) == len(rows) else rows.take(last.sort())
