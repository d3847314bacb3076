"""Turns the records that kernels fill into Arrow tables, in which unknown is NULL."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from undertow.analytics.book.symbols import unpack_name
from undertow.analytics.tables.rows import Rows
from undertow.schemas.batches import Records, Reject, concat
from undertow.schemas.results import REJECTS, TABLES
from undertow.schemas.tables import Column, Kind, Table
from undertow.schemas.units import NEVER

_DOUBLE = pa.float64()


class Result(NamedTuple):
    table: str
    rows: pa.Table

    def __reduce__(self) -> tuple[Any, ...]:
        """For the trip to the writing process. Arrow would pickle column by column."""
        batches = self.rows.to_batches()
        return _result_from_bytes, (self.table, [each.serialize().to_pybytes() for each in batches])


def _result_from_bytes(table: str, batches: list[bytes]) -> Result:
    schema = TABLES[table].schema
    read = [pa.ipc.read_record_batch(pa.py_buffer(batch), schema) for batch in batches]
    return Result(table, pa.Table.from_batches(read, schema))


def tabulate(items: Iterable[Rows | Reject]) -> list[Result]:
    """At most one result for each table, so that a sink's costs are paid once."""
    records: defaultdict[str, list[Records]] = defaultdict(list)
    rejects = []
    for item in items:
        if isinstance(item, Reject):
            rejects.append(item._replace(ts=item.ts and item.ts // 1000)._asdict())
        elif len(item.records):
            records[item.table].append(item.records)
    results = [
        Result(name, to_arrow(TABLES[name], concat(parts))) for name, parts in records.items()
    ]
    if rejects:
        results.append(Result(REJECTS.name, pa.Table.from_pylist(rejects, REJECTS.schema)))
    return results


def by_table(results: Iterable[Result]) -> dict[str, pa.Table]:
    parts: defaultdict[str, list[pa.Table]] = defaultdict(list)
    for result in results:
        parts[result.table].append(result.rows)
    return {name: pa.concat_tables(tables).combine_chunks() for name, tables in parts.items()}


def conformed(table: Table, rows: pa.Table) -> pa.Table:
    """Rows of another version: a column that they lack is NULL, and an extra one is dropped."""
    columns = [
        rows[field.name] if field.name in rows.schema.names else pa.nulls(len(rows), field.type)
        for field in table.schema
    ]
    return pa.Table.from_arrays(columns, table.schema.names).cast(table.schema)


def to_arrow(table: Table, records: Records) -> pa.Table:
    numbers = _numbers(table, records)
    columns = [
        next(numbers) if column.kind is Kind.NUMBER else _convert(column, records[column.name])
        for column in table.columns
    ]
    return pa.Table.from_arrays(columns, schema=table.schema)


def _numbers(table: Table, records: Records) -> Iterator[pa.Array]:
    """All at once, since a frame's tables are mostly wide and short."""
    count, words = len(records), table.dtype.itemsize // 8
    values = np.ascontiguousarray(records.view(np.float64).reshape(-1, words).T[table.number_words])
    known = np.isfinite(values)
    masks, counts = np.packbits(known, axis=1, bitorder="little"), known.sum(axis=1).tolist()
    for own, mask, filled in zip(values, masks, counts, strict=True):
        buffers = [None if filled == count else pa.py_buffer(mask), pa.py_buffer(own)]
        yield pa.Array.from_buffers(_DOUBLE, count, buffers)


def _masked(arrow_type: pa.DataType, values: Records, known: Records) -> pa.Array:
    validity = None if known.all() else pa.py_buffer(np.packbits(known, bitorder="little"))
    return pa.Array.from_buffers(arrow_type, len(values), [validity, pa.py_buffer(values)])


def _convert(column: Column, strided: Records) -> pa.Array:
    values = np.ascontiguousarray(strided)
    match column.kind:
        case Kind.INTEGER:
            return _masked(pa.int64(), values, values != NEVER)
        case Kind.INSTANT:
            return _masked(pa.timestamp("us", "UTC"), values // 1000, values != NEVER)
        case Kind.LABEL:
            return pa.array(column.labels).take(_masked(pa.int8(), values, values >= 0))
        case Kind.TEXT:
            padded = values.view(f"S{column.width}").ravel()
            return pa.array(padded, pa.binary(), mask=values[:, 0] == 0).cast(pa.string())
        case Kind.NAME:
            codes, which = np.unique(values, return_inverse=True)
            return pa.array(
                [unpack_name(code) or None for code in codes.tolist()], pa.string()
            ).take(which)
        case _:  # flags
            masks, which = np.unique(values, return_inverse=True)
            names = [
                [name for bit, name in enumerate(column.labels) if mask >> bit & 1]
                for mask in masks.tolist()
            ]
            return pa.array(names, pa.list_(pa.string())).take(which)
