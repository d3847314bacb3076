"""A whole SPX day in each store, with the settings that keep less, and the writer's memory."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import psycopg
import pyarrow as pa
import pyarrow.compute as pc

from bench.frames import Book, real_chain
from bench.measure import peak_megabytes, print_table
from infra.postgres.server import missing_tools, temporary_server
from undertow.analytics.tables.tabulation import tabulate
from undertow.schemas.settings import Settings
from undertow.store.postgres.store import PostgresStore
from undertow.store.store import Store

Batches = dict[str, pa.Table]

_LEAN = {"thin_after": "15m", "curves_every": "10s", "detail_every": "10m"}
_FRAMES_A_MINUTE, _MINUTES_A_DAY = 120, 390
_MINUTES = 10  # that are computed, and then repeated at later times


def _minutes(path: Path) -> list[Batches]:
    """Every quote changes in every frame."""
    book = Book(path, Settings(rate=0.042, **_LEAN))
    frames = range(_FRAMES_A_MINUTE)
    return [
        dict(tabulate(rows for _ in frames for rows in book.next_frame(requote=True)()))
        for _ in range(_MINUTES)
    ]


def _day(minutes: list[Batches], number: int) -> Iterator[Batches]:
    for minute in range(_MINUTES_A_DAY):
        shift = timedelta(days=number, minutes=minute - minute % _MINUTES)
        yield {name: _later(rows, shift) for name, rows in minutes[minute % _MINUTES].items()}


def _later(rows: pa.Table, shift: timedelta) -> pa.Table:
    columns = [
        pc.add(values, shift) if pa.types.is_timestamp(values.type) and name != "expiry" else values
        for name, values in zip(rows.schema.names, rows.columns, strict=True)
    ]
    return pa.table(columns, rows.schema)


def _duckdb(minutes: list[Batches], days: int) -> Iterator[list[str]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Store(Path(folder, "db"), Settings(**_LEAN))) as store,
    ):
        for day in range(days):
            for minute in _day(minutes, day):
                store.commit(minute, whole_frames=True)
                store.thin()
            size = sum(file.stat().st_size for file in Path(folder).iterdir())
            yield [f"DuckDB, day {day + 1}", f"{size / 1e6:,.0f}", f"{peak_megabytes():,.0f}"]


def _postgres(minutes: list[Batches]) -> list[str]:
    with (
        temporary_server() as server,
        closing(PostgresStore(Settings(postgres=server.url(), **_LEAN))) as store,
        psycopg.connect(server.url(), autocommit=True) as connection,
    ):
        for number, minute in enumerate(_day(minutes, 0)):
            store.commit(minute, whole_frames=True)
            store.thin()
            if number % _MINUTES == 0:  # as the server would by itself at the market's pace
                connection.execute("VACUUM underlyings, expiries, horizons, impulse, zones, charm")
        ((size,),) = connection.execute("SELECT pg_database_size(current_database())")
    return ["PostgreSQL, day 1", f"{size / 1e6:,.0f}", ""]


def report(repeats: int) -> None:
    """Sizes do not vary, so `repeats` is the number of days in DuckDB."""
    if path := real_chain():
        minutes = _minutes(path)
        rows = [*_duckdb(minutes, repeats), *([] if missing_tools() else [_postgres(minutes)])]
        print_table(["Store", "MB on disk", "Peak MB of memory"], rows)
