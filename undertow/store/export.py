"""Writes a store's tables, and the audit sheet, to files."""

import io
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import duckdb
import pyarrow as pa
import pyarrow.parquet

from undertow.schemas.errors import UndertowError, did_you_mean
from undertow.schemas.results import CONTRACTS, EXPIRIES
from undertow.store import formats
from undertow.store.client import connect
from undertow.store.database import first_line, open_store
from undertow.store.discovery import find_owner
from undertow.store.older import lending_columns

AUDIT = "audit"
_BATCH_ROWS = 100_000
# `gamma` and `gex` are the stored figures. The steps before them are worked out here from the
# stored inputs, so that the sheet checks the flow instead of repeating it.
_AUDIT_SHEET = """
    WITH chosen AS (SELECT underlying, max(ts) AS ts FROM contracts WHERE {where} GROUP BY ALL)
    SELECT underlying, ts, c.symbol, expiry, c.kind, c.strike, u.spot, e.forward, e.rate, e.tau,
        c.fit_iv, e.iv_source,
        ln(e.forward / c.strike) AS moneyness,
        moneyness / (c.fit_iv * sqrt(e.tau)) + c.fit_iv * sqrt(e.tau) / 2 AS d1,
        exp(-d1 * d1 / 2) / sqrt(2 * pi()) AS density,
        exp(-e.rate * e.tau) * e.forward / (own_price - dividends_due) AS carry,
        c.gamma, c.multiplier, c.open_interest, u.positioning,
        CASE u.positioning WHEN 'long-calls-short-puts' THEN 1 WHEN 'short-calls-long-puts' THEN -1
            ELSE 0 END * CASE c.kind WHEN 'C' THEN 1 ELSE -1 END AS sign,
        c.dealer_position - coalesce(c.reported_position, sign * c.open_interest, 0) AS from_trades,
        c.dealer_position, c.gex, c.gex / (0.01 * own_price) AS gex_per_dollar,
        365 * e.tau AS days, c.strike / own_price - 1 AS from_spot,
        (c.kind = 'C') = (c.strike < own_price) AND c.strike <> own_price AS in_the_money,
        own_price AS underlying_price, dividends_due AS dividends, c.exercise_premium,
        CASE WHEN c.exercise_premium > 0 THEN
            c.gamma - carry * density / ((own_price - dividends_due) * c.fit_iv * sqrt(e.tau))
        ELSE 0 END AS exercise_gamma
    FROM contracts AS c
    JOIN chosen USING (underlying, ts)
    JOIN expiries AS e USING (underlying, ts, expiry)
    JOIN underlyings AS u USING (underlying, ts),
    LATERAL (SELECT coalesce(e.underlying_price, u.spot), coalesce(e.dividends, 0))
        AS terms (own_price, dividends_due)
    ORDER BY underlying, expiry, c.strike, c.kind
"""


@dataclass(frozen=True)
class Selection:
    table: str
    underlying: str | None = None
    since: datetime | None = None  # both ends are included
    until: datetime | None = None

    def query(self) -> str:
        tests = {"underlying =": self.underlying, "ts >=": self.since, "ts <=": self.until}
        where = " AND ".join(f"{test} {_quoted(v)}" for test, v in tests.items() if v) or "true"
        if self.table == AUDIT:
            return _AUDIT_SHEET.format(where=where)
        table = _quoted(self.table, mark='"')
        return f"FROM {table} WHERE {where}"


def export(db: Path, selection: Selection, output_format: str, out: Path) -> int:
    """Returns the number of rows. `out` is only replaced by a whole file."""
    listing = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'main'"
    names = [AUDIT, *pa.concat_tables(_read(db, listing))[0].to_pylist()]
    if selection.table not in names:
        hint = did_you_mean(selection.table, names) or f"; it has {', '.join(sorted(names))}"
        raise UndertowError(f"{db} has no table {selection.table!r}{hint}")
    sql = selection.query()
    if selection.table == AUDIT:
        sql = lending_columns(lambda sql: next(_read(db, sql)), (EXPIRIES, CONTRACTS))(sql)
    in_place = out.exists() and not out.is_file()  # a pipe or a device
    draft = out if in_place else out.with_name(f".{out.name}.part")
    try:
        with draft.open("wb") as file:
            count = WRITERS[output_format](_read(db, sql), file)
        if not in_place:
            draft.replace(out)
    except OSError as error:
        raise UndertowError(f"cannot write {out}: {error.strerror}") from None
    finally:
        if not in_place and draft.exists():
            draft.unlink()
    return count


def _read(db: Path, sql: str) -> Iterator[pa.Table]:
    """The answer in pieces. The first is empty, so that even no rows have a schema."""
    if find_owner(db):  # it holds the file, so its limits on a query apply
        answer = connect(db).sql(sql)
        yield from (answer.schema.empty_table(), answer)
        return
    with closing(open_store(db, write=False)) as connection:
        try:
            reader = connection.sql(sql).to_arrow_reader(_BATCH_ROWS)
            yield reader.schema.empty_table()
            yield from map(pa.table, reader)
        except duckdb.Error as error:
            raise UndertowError(f"cannot read {db}: {first_line(error)}") from None


def _quoted(value: object, mark: str = "'") -> str:
    return mark + str(value).replace(mark, 2 * mark) + mark


def _write_csv(pieces: Iterator[pa.Table], out: BinaryIO) -> int:
    def as_csv(rows: pa.Table) -> bytes:
        text = io.BytesIO()
        formats.write_csv(rows, text)
        return text.getvalue()

    header, count = as_csv(next(pieces)), 0
    out.write(header)
    for rows in pieces:
        out.write(as_csv(rows).removeprefix(header))
        count += rows.num_rows
    return count


def _write_parquet(pieces: Iterator[pa.Table], out: BinaryIO) -> int:
    count = 0
    with pyarrow.parquet.ParquetWriter(out, next(pieces).schema, compression="zstd") as writer:
        for rows in pieces:
            writer.write_table(rows)
            count += rows.num_rows
    return count


WRITERS: dict[str, Callable[[Iterator[pa.Table], BinaryIO], int]] = {
    "csv": _write_csv,
    "parquet": _write_parquet,
}
