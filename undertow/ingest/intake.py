"""Splits one input's decoded records into events and rejects."""

import json
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from undertow.analytics.book.symbols import unpack_name
from undertow.analytics.numerics.jit import kernel
from undertow.ingest.checks import Checked
from undertow.ingest.decode.decoded import Decoded
from undertow.ingest.notes import salvaged
from undertow.ingest.symbols import text_buffers
from undertow.schemas.batches import (
    NO_EVENTS,
    NO_EXPIRY,
    NOTE,
    OPEN_INTEREST,
    Events,
    Floats,
    Ints,
    Mask,
    Records,
    Reject,
    concat,
    describe_origin,
)
from undertow.schemas.events import EVENT_TYPES, REJECT_EXCERPT_BYTES, WRITTEN_AS, EventType
from undertow.schemas.labels import Figure, TradeFlag
from undertow.schemas.settings import Settings
from undertow.schemas.units import NEVER

_QUOTE, _FIGURE, _REPORT = map(EVENT_TYPES.index, ("quote", "open_interest", "position"))


class Admitted(NamedTuple):
    events: Events
    rejects: list[Reject]
    clock: int  # time of the last good record so far


@kernel
def _fill_headers(
    records: Records,
    rows: Ints,
    ts: Ints,
    series: Ints,
    codes: Ints,
    strike: Floats,
    kind: Ints,
) -> None:
    for i in range(len(rows)):
        event, row = records[i], np.uint64(rows[i])
        code = np.uint64(codes[row])
        event.ts, event.underlying, event.expiry = ts[row], series[0, code], series[1, code]
        event.root, event.strike, event.kind = series[2, code], strike[row], kind[row]


def _fixed(column: Any) -> Any:
    """Contiguous and read-only, since a kernel compiles once for each kind of array."""
    view = np.ascontiguousarray(column).view()
    view.flags.writeable = False
    return view


def _with_headers(checked: Checked, rows: Ints, dtype: np.dtype[Any]) -> Records:
    records = np.zeros(len(rows), dtype)
    found = checked.contracts
    columns = checked.ts, found.series, found.codes, found.strike, found.kind
    _fill_headers(records, rows, *map(_fixed, columns))
    if "age" in checked.given:
        records["frame"], records["ts"] = checked.ts[rows], checked.own_times(rows)
    return records


def _reports(checked: Checked, which: Mask) -> Records:
    records = _with_headers(checked, np.flatnonzero(which), OPEN_INTEREST)
    derived = checked.flags[which] & TradeFlag.DERIVED.value > 0
    records["of"] = np.where(derived, Figure.PARTIAL_POSITION, Figure.POSITION)
    records["open_interest"] = checked.reported[which]
    return records


def _refusals(checked: Checked, settings: Settings, *, all_refused: bool = False) -> Records:
    """A note for each refused record that a live contract, or a whole book, now lacks."""
    contracts = checked.contracts
    refused = (checked.faults >= 0) | all_refused
    refused &= (checked.type != _REPORT) | (settings.positioning == "reported")
    # A lost tick is made good by the next. A figure for the underlying stands for a lost row.
    live = np.where(
        contracts.expiry == NO_EXPIRY, checked.type == _FIGURE, contracts.expiry > checked.ts
    )
    rows = np.flatnonzero(refused & live & checked.ts_usable & (contracts.underlying > 0))
    notes = _with_headers(checked, rows, NOTE)
    notes["refused"], notes["volume"] = checked.type[rows].clip(_QUOTE, _FIGURE), np.nan
    return notes


class Intake:
    """For the input called `name`, which is number `lane` of the flow."""

    def __init__(self, name: str, lane: int, implied: EventType | None, settings: Settings) -> None:
        self._name, self._lane, self._implied, self._settings = name, lane, implied, settings

    def admit(self, decoded: Decoded, *, clock: int, now: int) -> Admitted:
        table = decoded.table
        checked = Checked(table, self._implied, self._settings, clock, now)
        good = checked.faults < 0
        events = Events(
            *(
                self._gather(checked, table, np.flatnonzero(good & (checked.type == code)), empty)
                for code, empty in enumerate(NO_EVENTS[:_REPORT])
            )
        )
        if (reports := good & (checked.type == _REPORT)).any():
            figures = concat([events.open_interest, _reports(checked, reports)])
            events = events._replace(open_interest=figures)
        if "day_volume" in checked.given or not good.all() or decoded.unreadable:
            events = events._replace(notes=self._notes(checked, decoded, clock, now))
        if good.all() and not decoded.unreadable:
            return Admitted(events, [], int(checked.ts[-1]) if len(good) else clock)

        clocks = checked.last_good_times(clock)
        rejects = self._refused(checked, decoded, np.flatnonzero(~good), clocks)
        rows, positions = _rows_within(table), table["position"].to_numpy()
        for position, reason, record, _, row in decoded.unreadable:
            first, last = positions.searchsorted([position, position + 1])
            ts = _known(clocks[first + rows[first:last].searchsorted(row)])
            origin = describe_origin(self._name, position, row)
            rejects.append(Reject(reason, origin, excerpt(record), None, ts))
        return Admitted(events, rejects, int(clocks[-1]))

    def _gather(self, checked: Checked, table: pa.Table, rows: Ints, empty: Records) -> Records:
        if len(rows) == 0:
            return empty
        records = _with_headers(checked, rows, empty.dtype)
        fields = records.dtype.names or ()
        which = slice(None) if len(rows) == table.num_rows else rows
        for name in checked.given.intersection(fields):
            records[name] = checked.numbers[name][which]
        if "id" in fields:
            records["side"], records["flags"] = checked.side[which], checked.flags[which]
            records["lane"], records["row"] = self._lane, _rows_within(table)[which]
            records["position"] = table["position"].to_numpy()[which]
            text, offsets = text_buffers(checked.ids.take(rows))
            owners = np.repeat(np.arange(len(rows)), np.diff(offsets))
            records["id"][owners, np.arange(len(owners)) - offsets[owners]] = text[: len(owners)]
        return records

    def _notes(self, checked: Checked, decoded: Decoded, clock: int, now: int) -> Records:
        parts = [_refusals(checked, self._settings)]
        if "day_volume" in checked.given:
            volumes = checked.numbers["day_volume"]
            quoted = (checked.faults < 0) & (checked.type == _QUOTE) & (volumes > 0)
            rows = np.flatnonzero(quoted & (checked.contracts.expiry != NO_EXPIRY))
            parts.append(_with_headers(checked, rows, NOTE))
            parts[-1]["refused"], parts[-1]["volume"] = -1, volumes[rows]
        if len(heads := salvaged(decoded.unreadable)):
            known = Checked(heads, self._implied, self._settings, clock, now)
            parts.append(_refusals(known, self._settings, all_refused=True))
        return concat(parts)

    def _refused(
        self, checked: Checked, decoded: Decoded, rows: Ints, clocks: Ints
    ) -> list[Reject]:
        if len(rows) == 0:
            return []
        table = decoded.table.take(rows)
        times = np.where(checked.ts_usable[rows], checked.ts[rows], clocks[rows])
        described = zip(
            checked.faults[rows].tolist(),
            table["position"].to_pylist(),
            _rows_within(table).tolist(),
            as_written(table, decoded),
            checked.contracts.underlying[rows].tolist(),
            times.tolist(),
            strict=True,
        )
        return [
            Reject(
                checked.reasons[fault],
                describe_origin(self._name, position, row),
                excerpt(text),
                unpack_name(underlying) or None,
                _known(ts),
            )
            for fault, position, row, text, underlying, ts in described
        ]


def _known(ts: int) -> int | None:
    return None if ts == NEVER else int(ts)


def _rows_within(table: pa.Table) -> Ints:
    if "row" not in table.schema.names:
        return np.full(table.num_rows, -1)
    rows: Ints = table["row"].fill_null(-1).to_numpy()
    return rows


def as_written(table: pa.Table, decoded: Decoded) -> list[bytes]:
    """Each record as it was written, or as JSON if it was one row of something larger."""
    written: dict[int, bytes] = {}
    if decoded.originals:
        positions, values = decoded.originals
        wanted = np.isin(positions, table["position"].to_numpy())
        written = dict(
            zip(positions[wanted].tolist(), values.filter(wanted).to_pylist(), strict=True)
        )
    ts = table.schema.get_field_index("ts")
    lines, texts = cache(lambda position: written[position].split(b"\n")), []
    for row in table.set_column(ts, "ts", table["ts"].cast(pa.int64())).to_pylist():
        position, line = row.pop("position"), row.pop("row", None)
        if position in written:
            texts.append(written[position] if line in (None, -1) else lines(position)[line])
            continue
        given = {
            WRITTEN_AS.get(name, name): value
            for name, value in row.items()
            if value not in (None, NEVER)
        }
        texts.append(json.dumps(given).encode())
    return texts


def excerpt(record: bytes) -> str:
    text = record[:REJECT_EXCERPT_BYTES].strip().decode("utf-8", "backslashreplace")
    return text.replace("\0", "\\x00")[:REJECT_EXCERPT_BYTES]
