"""How a result table is declared. One declaration gives its NumPy, Arrow and SQL forms."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, IntFlag, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from undertow.schemas.batches import Records, from_bytes
from undertow.schemas.labels import NO_LABEL, label
from undertow.schemas.units import NEVER


class Kind(Enum):
    NUMBER = auto()
    INTEGER = auto()
    INSTANT = auto()
    NAME = auto()  # a packed ticker
    TEXT = auto()  # bytes, padded with zeros
    LABEL = auto()  # an index into the column's labels
    FLAGS = auto()  # one bit for each of the column's labels


class _Form(NamedTuple):
    numpy: str
    missing: Any
    arrow: Any
    sql: str


_FORMS = {
    Kind.NUMBER: _Form("f8", np.nan, pa.float64(), "DOUBLE"),
    Kind.INTEGER: _Form("i8", NEVER, pa.int64(), "BIGINT"),
    Kind.INSTANT: _Form("i8", NEVER, pa.timestamp("us", "UTC"), "TIMESTAMPTZ"),
    Kind.NAME: _Form("i8", 0, pa.string(), "VARCHAR"),
    Kind.TEXT: _Form("u1", 0, pa.string(), "VARCHAR"),
    Kind.LABEL: _Form("i1", NO_LABEL, pa.string(), "VARCHAR"),
    Kind.FLAGS: _Form("i4", 0, pa.list_(pa.string()), "VARCHAR[]"),
}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    unit: str
    meaning: str
    labels: tuple[str, ...] = ()
    width: int = 0  # bytes, for text

    @property
    def sql_type(self) -> str:
        return _FORMS[self.kind].sql

    @property
    def description(self) -> str:
        values = f": {', '.join(self.labels)}" if self.labels else ""
        return f"{self.meaning}{values}"


def number(name: str, unit: str, meaning: str) -> Column:
    return Column(name, Kind.NUMBER, unit, meaning)


def integer(name: str, unit: str, meaning: str) -> Column:
    return Column(name, Kind.INTEGER, unit, meaning)


def instant(name: str, meaning: str) -> Column:
    return Column(name, Kind.INSTANT, "time", meaning)


def text(name: str, meaning: str, width: int = 0) -> Column:
    return Column(name, Kind.TEXT, "text", meaning, width=width)


def choice(name: str, meaning: str, labels: Iterable[IntEnum | str]) -> Column:
    names = [label(member) if isinstance(member, IntEnum) else member for member in labels]
    return Column(name, Kind.LABEL, "label", meaning, tuple(names))


def flags(name: str, meaning: str, labels: type[IntFlag]) -> Column:
    return Column(name, Kind.FLAGS, "labels", meaning, tuple(label(member) for member in labels))


def widened(old: Records, blank: Records) -> Records:
    """`blank`, filled from `old` in the fields that both have."""
    for name in set(old.dtype.names or ()) & set(blank.dtype.names or ()):
        blank[name] = old[name]
    return blank


@dataclass(frozen=True)
class Table:
    name: str
    row: str  # what one row is
    columns: tuple[Column, ...]
    key: tuple[str, ...]  # identifies a row, so that writing it again replaces it
    frame_column: str = "ts"
    bulky: bool = False  # goes to Kafka in batches

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The record that kernels fill."""
        fields = [
            (column.name, _FORMS[column.kind].numpy, (column.width,) if column.width else ())
            for column in self.columns
        ]
        return np.dtype(fields, align=True)

    @cached_property
    def number_words(self) -> list[int]:
        """Where the numbers are in that record, counted in 8 bytes."""
        places: Any = self.dtype.fields
        return [places[each.name][1] // 8 for each in self.columns if each.kind is Kind.NUMBER]

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(column.name, _FORMS[column.kind].arrow) for column in self.columns])

    @cached_property
    def _blank(self) -> bytes:
        row = np.zeros((), self.dtype)
        for column in self.columns:
            row[column.name] = _FORMS[column.kind].missing
        return row.tobytes()

    def blank(self, rows: int, head: bytes = b"") -> Records:
        """Rows in which every value is NULL, after the bytes of `head`."""
        return np.ndarray(rows, self.dtype, bytearray(head + self._blank[len(head) :]) * rows)

    def conform(self, rows: Records) -> Records:
        """Rows saved under an earlier declaration, with NULL in the columns added since."""
        return rows if rows.dtype == self.dtype else widened(rows, self.blank(len(rows)))

    def copy(self, rows: Records) -> Records:
        """Several times faster than `ndarray.copy`, which goes field by field."""
        return from_bytes(rows.tobytes(), self.dtype)

    def __getitem__(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)
