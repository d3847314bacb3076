from datetime import UTC, datetime

import numpy as np
import pyarrow as pa
import pytest

from tests.support.futures import NEW_YORK
from undertow import UndertowError
from undertow.analytics.book.symbols import unpack_name, write_symbol
from undertow.ingest.symbols import look_up
from undertow.schemas.futures import spell
from undertow.schemas.settings.checking import checked_settings
from undertow.schemas.units import to_datetime, to_instant

CRUDE = {
    "kind": "future",
    "multiplier": 1000,
    "strike_divisor": 100,
    "listings": {
        "CLG26": {"expires": "2026-01-20T14:30"},
        "LOG26": {"expires": "2026-01-14T14:30", "delivers": "CLG26"},
        "LOH26": {"expires": "2026-02-17T14:30", "delivers": "CLH26"},
    },
}
RUSSELL = {"kind": "future", "multiplier": 50, "series": {"RTO": "quarterly", "R#E": "friday"}}


def table(**entries):
    return checked_settings({"instruments": entries}).instrument_table


TABLE = table(CL=CRUDE, RTY=RUSSELL)


def times(*years):
    return np.array([to_instant(datetime(year, 1, 5, tzinfo=UTC)) for year in years])


def read(symbol, year=2026, instruments=TABLE):
    found = look_up(pa.array([symbol]), instruments, times(year))
    if found.problem[0] >= 0:
        return found.reasons[found.problem[0]]
    name, expiry = unpack_name(int(found.underlying[0])), int(found.expiry[0])
    if not expiry:
        return name
    futures = instruments.futures(name)
    delivered = spell(name, futures.delivered(expiry)) if futures else None
    local = f"{to_datetime(expiry).astimezone(NEW_YORK):%Y-%m-%d %H:%M}"
    return name, local, "CP"[found.kind[0]], found.strike[0], delivered


@pytest.mark.parametrize(
    ("symbol", "expected"),
    [
        ("EW3F6 P5900", ("ES", "2026-01-16 16:00", "P", 5900, "ESH6")),
        ("./EW3V26P7000:XCME", ("ES", "2026-10-16 16:00", "P", 7000, "ESZ6")),
        ("ESH6 C6000", ("ES", "2026-03-20 09:30", "C", 6000, "ESH6")),
        ("EW3H6 C6000", ("ES", "2026-03-20 16:00", "C", 6000, "ESM6")),  # the same Friday
        ("E3DH6 C6000", ("ES", "2026-03-19 16:00", "C", 6000, "ESH6")),
        ("EWH6 C6000", ("ES", "2026-03-31 16:00", "C", 6000, "ESM6")),
        ("EWZ6 C6000", ("ES", "2026-12-31 16:00", "C", 6000, "ESH7")),
        ("ESM6 C6000", ("ES", "2026-06-18 09:30", "C", 6000, "ESM6")),  # Juneteenth
        ("EW1J6 C6000", ("ES", "2026-04-02 16:00", "C", 6000, "ESM6")),  # Good Friday
        ("E3AF6 C6000", ("ES", "2026-01-20 16:00", "C", 6000, "ESH6")),  # a Monday holiday
        ("EW4X6 C6000", ("ES", "2026-11-27 13:00", "C", 6000, "ESZ6")),  # a half day
        ("ESZ0 C9000", ("ES", "2030-12-20 09:30", "C", 9000, "ESZ0")),
        ("ESZ5 C6000", ("ES", "2025-12-19 09:30", "C", 6000, "ESZ5")),
        ("x1bg6 p5900", ("MES", "2026-02-03 16:00", "P", 5900, "MESH6")),
        ("EXF6 P5900", ("MES", "2026-01-30 16:00", "P", 5900, "MESH6")),
        ("QNEG6 C25000", ("NQ", "2026-02-27 16:00", "C", 25000, "NQH6")),
        ("./Q2CF26C25000", ("NQ", "2026-01-14 16:00", "C", 25000, "NQH6")),
        ("MQ2F6 C25000", ("MNQ", "2026-01-09 16:00", "C", 25000, "MNQH6")),
        ("ES260116P05900000", ("ES", "2026-01-16 16:00", "P", 5900, "ESH6")),
        ("ES260320P05900000", ("ES", "2026-03-20 09:30", "P", 5900, "ESH6")),
        ("EW260116C00080000", ("EW", "2026-01-16 16:00", "C", 80, None)),  # Edwards, a stock
        ("R2EF6 P2500", ("RTY", "2026-01-09 16:00", "P", 2500, "RTYH6")),
        ("LOG6 C6050", ("CL", "2026-01-14 14:30", "C", 60.5, "CLG6")),
        ("./LOG26C60.5:XNYM", ("CL", "2026-01-14 14:30", "C", 60.5, "CLG6")),
        *[(symbol, "ES") for symbol in ("ES", "ESH6", "ESH26", "/ESH26:XCME", "/ESM6")],
        ("CLG6", "CL"),
    ],
)
def test_each_series_has_its_day_and_its_future(symbol, expected):
    assert read(symbol) == expected


@pytest.mark.parametrize(
    ("symbol", "cause"),
    [
        ("OZSH6 C1200", "the future of OZS is unknown"),
        ("ESF6 C6000", "the future of series ESF26 is unknown: ES is quarterly"),
        ("LOH6 C6000", "the future CLH26 is unknown"),
        ("LOJ6 C6000", "the series LOJ26 is unknown"),
        ("E5AF6 C6000", "January 2026 has no fifth Monday"),
        ("ESF6", "the future ESF26 is unknown"),
        ("ES260116C00070000", 'kind = "stock" under [instruments.ES]'),
        *[(symbol, "unknown symbol") for symbol in ("/ES:XCME", "EW3F6 X5900", "EW3F6 P", "./")],
        *[(symbol, "unknown symbol") for symbol in ("EW3A6 P5900", "EW3F6 P0", "F6 P1", "/")],
    ],
)
def test_a_refusal_names_its_cause(symbol, cause):
    assert cause in read(symbol)


def test_the_stock_es_can_have_its_ticker_back():
    instruments = table(ES={"kind": "stock"})
    assert read("ES260116C00070000", 2026, instruments) == ("ES", "2026-01-16 16:00", "C", 70, None)
    assert instruments["ES"].multiplier == 100


@pytest.mark.parametrize("encode", [pa.array, lambda texts: pa.array(texts).dictionary_encode()])
def test_one_digit_is_read_from_each_records_own_time(encode):
    found = look_up(encode(["ESH6 C2000"] * 3), TABLE, times(2016, 2025, 2006))
    assert [f"{to_datetime(e):%F}" for e in found.expiry] == [
        *("2016-03-18", "2026-03-20", "2006-03-17")
    ]


@pytest.mark.parametrize(
    ("given", "written"),
    [
        ("./EW3F26P5900:XCME", "EW3F6 P5900"),
        ("ES260130P05902500", "EWF6 P5902.5"),
        ("ES260120P05900000", "E3BF6 P5900"),
        ("E3AF6 C6000", "E3AF6 C6000"),
        ("LOG6 P5", "./LOG26P0.05"),
    ],
)
def test_rows_name_contracts_in_a_way_that_reads_back(given, written):
    found = look_up(pa.array([given]), TABLE, times(2026))
    name, expiry, root, strike, kind = (
        getattr(found, column)[0] for column in ("underlying", "expiry", "root", "strike", "kind")
    )
    stem, text = TABLE.symbol_stem(unpack_name(int(name)), root, int(expiry)), np.zeros(32, "u1")
    write_symbol(text, np.frombuffer(stem.encode(), np.uint8), int(kind), strike)
    assert text.tobytes().rstrip(b"\0").decode() == written
    assert read(written) == read(given)


def test_quarterlies_are_american_and_the_rest_european():
    for name, count in {"ES": 27, "MES": 27, "NQ": 27, "MNQ": 27}.items():
        roots = TABLE.roots(name)
        assert (len(roots), [root for root in roots if TABLE[name].is_american(root)]) == (
            count,
            [name],
        )


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"kind": "future", "series": {"RTO": "quarterly"}}, "and a multiplier"),
        ({**RUSSELL, "series": {"R1E": "friday"}}, "a weekly has '#'"),
        ({**RUSSELL, "listings": {"RTYH6": {"expires": "2026-03-20T09:30"}}}, "two digits"),
        ({**RUSSELL, "listings": {"RTOH26": {"expires": "2026-03-20T09:30"}}}, "no RTY future"),
    ],
)
def test_a_bad_entry_is_explained(entry, cause):
    with pytest.raises(UndertowError, match=cause):
        table(RTY=entry)
