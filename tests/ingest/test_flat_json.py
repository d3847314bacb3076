"""The flat-record scanner against Python's own JSON parser."""

import json

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from undertow.ingest.decode.flat_json import read_flat
from undertow.schemas.events import NUMBER_FIELDS, Record

USUAL = [
    b'{"symbol":"SPXW260116C06000000","ts":"2026-01-16T14:30:00.125Z","bid":4.1,"ask":0.30}',
    b' { "type" : "trade", "ts": 1768573800130000000, "id": 17, "size": 5, "iv": null }\r',
    b'{"ts":1768573800,"side":"","venue":"C","seq":12,"open_interest":0}',
]
VALUES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-5, 10**20),
    st.floats(0, 1e6),
    st.text('ab1 "\\é\n{},:', max_size=4),
    st.lists(st.just("late"), max_size=1),
)
RECORDS = st.dictionaries(
    st.sampled_from([*Record.model_fields, "position", "bi", "bids", ""]), VALUES
)


def assert_read_as_python_reads(texts):
    flat, columns = read_flat(pa.array([b"sliced off", *texts], pa.binary())[1:])
    rows = pa.table(columns).drop_columns("ts").to_pylist()
    for text, row in zip(
        [t for t, is_flat in zip(texts, flat, strict=True) if is_flat], rows, strict=True
    ):
        Record.model_validate_json(text)
        parsed = json.loads(text)
        for name, value in row.items():
            convert = float if name in (*NUMBER_FIELDS, "reported") else str
            written = parsed.get(Record.model_fields[name].alias or name)
            assert value == (None if written is None else convert(written))
    return flat


def test_usual_records_are_flat():
    assert assert_read_as_python_reads(USUAL).all()
    times = read_flat(pa.array(USUAL))[1]["ts"].cast(pa.int64()).to_pylist()
    assert times == [1768573800_000000000 + part for part in (125_000_000, 130_000_000, 0)]


@pytest.mark.parametrize(
    "text",
    [
        *(b"", b"{}", b'{"bid":1', b'{"bid":1,}', b'{"bid":1}}', b'{"bid":1},"ask":2}'),
        *(b'{"bid":01}', b'{"bid":1.}', b'{"bid":.5}', b'{"bid":1e3}', b'{"bid":nul}'),
        *(b'{"bid":"1"}', b'{"bid":1,"bid":2}', b'{"b\\u0069d":1}', b'{"ts":9999999999999999999}'),
    ],
)
def test_anything_else_is_left_to_the_full_parser(text):
    assert list(assert_read_as_python_reads([USUAL[0], text, USUAL[1]])) == [True, False, True]


@settings(max_examples=200)
@given(st.lists(RECORDS, max_size=8))
def test_random_records(records):
    assert_read_as_python_reads([json.dumps(r, ensure_ascii=False).encode() for r in records])


def test_every_change_of_one_byte():
    damaged = [
        text[:at] + new + text[at + 1 :]
        for text in USUAL
        for at in range(len(text))
        for new in [b"", *(bytes([byte]) for byte in b'\0\t "\\,:{}[.-0 9en\x7f\xff')]
    ]
    assert 0.2 < assert_read_as_python_reads(damaged).mean() < 0.8


@given(st.lists(st.from_regex(r"(0|[1-9][0-9]{0,9})(\.[0-9]{1,9})?", fullmatch=True), min_size=1))
def test_numbers_are_the_nearest_doubles_whether_short_or_long(numbers):
    for chosen in (numbers, [number for number in numbers if len(number) <= 15] or ["0.1"]):
        values = pa.array([f'{{"bid":{number}}}'.encode() for number in chosen], pa.binary())
        flat, columns = read_flat(values)
        assert flat.all()
        assert columns["bid"].to_pylist() == [*map(float, chosen)]
