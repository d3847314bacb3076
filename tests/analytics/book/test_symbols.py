from datetime import date

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from undertow.analytics.book.symbols import Form, parse_symbols, unpack_name, write_symbol
from undertow.ingest.symbols import text_buffers


def parse_all(symbols):
    series, codes, strikes, kinds = parse_symbols(*text_buffers(pa.array(symbols)))
    return [*zip(*series[codes].T.tolist(), strikes.tolist(), kinds.tolist(), strict=True)]


def parse(symbol):
    ((root, day, form, strike, kind),) = parse_all([symbol])
    if form == Form.UNKNOWN:
        return None
    name = unpack_name(root)
    return name if form == Form.UNDERLYING else (name, day, "CP"[kind], strike)


@pytest.mark.parametrize(
    ("symbol", "expected"),
    [
        ("O:SDS1220204C00003000", ("SDS1", 220204, "C", 3.0)),
        (".BABA2251017C145", ("BABA2", 251017, "C", 145.0)),
        ("BRK.B 260116P00450000", ("BRK.B", 260116, "P", 450.0)),
        ("BTC-5JUL16-650-C", ("BTC", 160705, "C", 650.0)),
        ("XRP_USDC-27MAR26-0d625-P", ("XRP_USDC", 260327, "P", 0.625)),
        ("F     260116c00012500", ("F", 260116, "C", 12.5)),
        (".SPY260116P612.5", ("SPY", 260116, "P", 612.5)),
        ("^SPX", "SPX"),
        ("I:SPX", "SPX"),
        ("brk/b", "BRK.B"),
        ("C", "C"),
    ],
)
def test_each_form(symbol, expected):
    assert parse(symbol) == expected


@pytest.mark.parametrize(
    "symbol",
    [
        *["", " ", ".", "O:", "123", "SPY260116C", "SPY260116X00600000", "SPY260116C600"],
        *["SPY260116C00000000", "SPY26011C00600000", "260116C00600000", ".SPY260116C6.1.2"],
        *["BTC-5XXX16-650-C", "BTC-PERPETUAL", "-5JUL16-650-C", "A B", "Å", "<script>", "X" * 500],
    ],
)
def test_what_is_not_a_symbol(symbol):
    assert parse(symbol) is None


@given(
    st.from_regex(r"[A-Z]{1,5}[0-9]?", fullmatch=True),
    st.dates(date(2000, 1, 1), date(2089, 12, 31)),
    st.sampled_from("CP"),
    st.integers(1, 999_999_999),
)
def test_every_form_of_a_contract_reads_alike_and_is_written_compactly(
    root, day, kind, thousandths
):
    compact = f"{root}{day:%y%m%d}{kind}{thousandths:08d}"
    decimal = f"{thousandths // 1000}.{thousandths % 1000:03d}".rstrip("0").rstrip(".")
    forms = [
        compact,
        f"O:{compact}",
        f"{root:<6}{compact[len(root) :]}",
        f".{root}{day:%y%m%d}{kind}{decimal}",
        f"{root}-{day.day}{day:%b%y}-{decimal.replace('.', 'd')}-{kind}",
    ]
    assert {parse(form) for form in forms} == {(root, int(f"{day:%y%m%d}"), kind, float(decimal))}

    written = np.zeros(32, np.uint8)
    stem = np.frombuffer(f"{root}{day:%y%m%d}".encode(), np.uint8)
    write_symbol(written, stem, "CP".index(kind), float(decimal))
    assert written.tobytes().rstrip(b"\0").decode() == compact


@given(st.lists(st.text("ACPOI.:-_ d0123456789JUL", max_size=24), min_size=1, max_size=5))
def test_a_symbol_is_read_without_regard_to_its_neighbours(symbols):
    assert parse_all(symbols) == [parse_all([symbol])[0] for symbol in symbols]


STEMS = [
    "A",
    "B",
    "SPXW",
    "SPXW  ",
    "O:SPY",
    ".SPY",
    "ABCDEFGHIJ",
    "ABCDEFGHIK",
    "1",
    " ",
]
TAILS = ["C00450000", "p00450500", "C00000000", "X00450000", "C0045000:", "C/0450000", "P99999999"]


@given(st.lists(st.tuples(*map(st.sampled_from, (STEMS, ["260116", "260117", "26011 "], TAILS)))))
def test_symbols_that_share_a_stem_are_read_as_each_is_alone(parts):
    symbols = ["".join(each) for each in [*parts, *parts, ("SPY", "", "")]]
    assert parse_all(symbols) == [parse_all([symbol])[0] for symbol in symbols]
