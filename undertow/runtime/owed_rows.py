"""Rows that a store has yet to commit travel in the snapshot, so that the flow need not wait."""

from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import pyarrow as pa

from undertow.analytics.tables.tabulation import Result, by_table, conformed
from undertow.schemas.formats import Saved, stamped, upgraded
from undertow.schemas.results import TABLES

_MOST_BYTES = 16 * 1024 * 1024  # past this a store is well behind, and is waited for
_PACKING = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


@runtime_checkable
class Deferring(Protocol):
    """A destination to which writing a row again does no harm."""

    def uncommitted(self) -> list[Result]:
        """The last of what it was given."""


def saved_rows(stores: Iterable[Deferring]) -> Saved | None:
    """All were given the same rows, so the furthest behind speaks for all. None for too many."""
    owed = max((store.uncommitted() for store in stores), key=len, default=[])
    if sum(result.rows.get_total_buffer_size() for result in owed) > _MOST_BYTES:
        return None
    return stamped(owed={name: _packed(rows) for name, rows in by_table(owed).items()})


def restored_rows(saved: Saved | None) -> list[Result]:
    owed = upgraded("collect", saved)["owed"] if saved else {}
    return [
        Result(name, conformed(TABLES[name], pa.ipc.open_stream(stream).read_all()))
        for name, stream in owed.items()
    ]


def _packed(rows: pa.Table) -> bytes:
    out = pa.BufferOutputStream()
    with pa.ipc.new_stream(out, rows.schema, options=_PACKING) as stream:
        stream.write_table(rows)
    return bytes(out.getvalue().to_pybytes())
