"""How one table writes its numbers, dates and times. Its first rows settle that."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from undertow.connectors.files.dates import AmbiguousDateError, date_orders_shown
from undertow.connectors.files.datetime_columns import (
    Moments,
    in_zone,
    read_dates,
    read_moments,
    share_in_hours,
)
from undertow.connectors.files.input_file import InputFile
from undertow.connectors.files.numbers import decimal_mark, parse_numbers
from undertow.schemas.batches import Ints
from undertow.schemas.errors import UndertowError
from undertow.schemas.instruments import Instrument

_POINT_AND_THOUSANDS = re.compile(r"\W*[1-9]\d{0,2}\.\d{3}\W*")
_SAMPLE = 2000  # distinct cells of a column
_LEAST_PERCENT = 3  # a chain with three quarters of its IVs above this is not in decimals
_MOSTLY = 0.9
Texts = dict[str, pa.Array]  # some rows' cells, by field


def _sample(columns: Sequence[pa.Array]) -> list[str]:
    return [cell for column in columns for cell in pc.unique(column)[:_SAMPLE].to_pylist()]


class Spelling:
    def __init__(
        self,
        file: InputFile,
        notes: list[str],
        *,
        numbers: list[pa.Array],
        counts: Sequence[pa.Array] = (),
        dates: Sequence[pa.Array] = (),
        optional_dates: Sequence[pa.Array] = (),
    ) -> None:
        self._path, self._notes, settings = file.path, notes, file.terms.settings.files
        cells, wholes = _sample(numbers), _sample(counts)
        self._mark = decimal_mark(cells + wholes)
        if self._mark == "." and set("".join(cells)) & {",", "."} == {","}:
            notes.append("nothing shows its decimal mark, so 1,250 is taken as 1250")
        pointed = [cell for cell in wholes if "." in cell]
        undecided = self._mark == "." and not set("".join(cells)) & {",", "."}
        if undecided and pointed and all(map(_POINT_AND_THOUSANDS.fullmatch, pointed)):
            self._mark = ","  # contracts are whole
            notes.append("nothing shows its decimal mark, so 1.250 contracts are taken as 1250")
        self._iv_unit = settings.iv_unit
        self._zone: tzinfo | None = ZoneInfo(settings.timezone) if settings.timezone else None
        shown = date_orders_shown(_sample(dates))
        if len(shown) > 1:
            raise UndertowError(
                f"{file.path} has dates that contradict each other on whether the day or the "
                "month comes first; write them as 2026-01-16"
            )
        if file.alone and shown and settings.date_order not in (None, *shown):
            raise UndertowError(
                f"{file.path} has dates that contradict --date-order; "
                f"give --date-order {min(shown)}"
            )
        if not (shown or settings.date_order):
            shown = date_orders_shown(_sample(optional_dates))
        self._order = min(shown) if len(shown) == 1 else settings.date_order

    def numbers(self, cells: pa.Array) -> pa.Array:
        return parse_numbers(cells, self._mark)

    def vols(self, cells: pa.Array) -> pa.Array:
        values = self.numbers(cells)
        bare = pc.invert(pc.ends_with(cells, "%"))  # the others are decimals by now
        positive = values.filter(pc.and_(bare, pc.greater(values, 0)))
        if self._iv_unit is None and len(positive):
            in_percent = pc.quantile(positive, 0.25)[0].as_py() > _LEAST_PERCENT
            self._iv_unit = "percent" if in_percent else "decimal"
            if in_percent:
                self._notes.append("its IVs are taken to be in percent; files.iv_unit sets that")
        return pc.if_else(pc.and_(bare, self._iv_unit == "percent"), pc.divide(values, 100), values)

    def dates(self, cells: pa.Array, instrument: Instrument) -> pa.Array:
        with self._naming_the_flag():
            return read_dates(cells, self._order, instrument.exchange.zone)

    def moments(self, cells: pa.Array) -> Moments:
        with self._naming_the_flag():
            return read_moments(cells, self._order)

    def instants(self, moments: Moments, instrument: Instrument, zone: tzinfo | None) -> Ints:
        """`zone` is the one that the vendor or the header gives, if either does."""
        values, zoneless = moments.values.copy(), moments.zoneless
        if zoneless.any():
            zone = zone or self._zone or self._infer_zone(values[zoneless], instrument)
            values[zoneless] = in_zone(values[zoneless], zone)
        return values

    def _infer_zone(self, wall_clock: Ints, instrument: Instrument) -> tzinfo:
        """The exchange's, if the times fit its trading hours that way and do not as UTC."""
        zone = instrument.exchange.zone
        local, utc = (share_in_hours(in_zone(wall_clock, z), instrument) for z in (zone, UTC))
        if not utc < _MOSTLY <= local:
            example = np.datetime64(int(wall_clock[0]), "ns").astype("datetime64[s]")
            raise UndertowError(
                f"{self._path} has times with no zone, such as {example}; name it with "
                f"--timezone, as in --timezone {zone}"
            )
        self._notes.append(
            f"its times have no zone, and are taken as {zone}, whose trading hours they fit; "
            "--timezone names another"
        )
        self._zone = zone
        return zone

    @contextmanager
    def _naming_the_flag(self) -> Iterator[None]:
        try:
            yield
        except AmbiguousDateError as error:
            raise UndertowError(
                f"cannot read the date {error.__notes__[0]!r} in {self._path}: {error}; "
                "give --date-order dmy or mdy"
            ) from None
