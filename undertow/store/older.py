"""Lets our own queries read an older store, which only a writer would bring up to date."""

from collections.abc import Callable, Iterable

import pyarrow as pa

from undertow.schemas.tables import Table


def lending_columns(
    query: Callable[[str], pa.Table], tables: Iterable[Table]
) -> Callable[[str], str]:
    """Rewrites SQL so that it finds every column of `tables`, NULL where the store lacks one."""
    whole = []
    for table in tables:
        held = query(f"FROM {table.name} LIMIT 0").schema.names
        if lacking := [column for column in table.columns if column.name not in held]:
            lent = ", ".join(f'NULL::{column.sql_type} AS "{column.name}"' for column in lacking)
            rows = f"SELECT *, {lent} FROM main.{table.name}"
            whole.append(f"{table.name} AS NOT MATERIALIZED ({rows})")
    return lambda sql: f"WITH {', '.join(whole)} FROM ({sql})" if whole else sql
