"""Symbols against regular expressions; dates and numbers against Python and Babel."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import pyarrow as pa
from babel.dates import format_date, format_time
from babel.numbers import (
    NumberFormatError,
    format_decimal,
    get_decimal_symbol,
    get_group_symbol,
    parse_decimal,
)

from tests.fuzz.mutation import mutated
from undertow.analytics.book.symbols import Form, parse_symbols, unpack_name
from undertow.connectors.files.date_words import ASIAN, EUROPEAN
from undertow.connectors.files.dates import AmbiguousDateError, parse_written, parse_written_time
from undertow.connectors.files.datetime_columns import read_dates, read_moments
from undertow.connectors.files.numbers import parse_numbers
from undertow.ingest.symbols import look_up, text_buffers
from undertow.schemas.instruments import Instruments
from undertow.schemas.units import NEVER, to_instant

INSTRUMENTS = Instruments()
MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
NAME = r"(?P<root>[A-Z][A-Z0-9._/-]{0,9})"
DECIMAL = r"(?P<strike>\d{1,6}(?:[.D]\d{1,3})?)"
OPTIONS = [
    rf"{NAME} *(?P<date>\d{{6}})(?P<kind>[CP])(?P<thousandths>\d{{8}}|[1-9]\d{{8}})",
    rf"\.{NAME} *(?P<date>\d{{6}})(?P<kind>[CP]){DECIMAL.replace('D]', ']')}",
    rf"{NAME}-(?P<day>\d\d?)(?P<month>{'|'.join(MONTHS)})(?P<year>\d\d)-{DECIMAL}-(?P<kind>[CP])",
]
CODE = r"(?=[^ :]{3})(?P<root>[A-Z][A-Z0-9._/-]*[FGHJKMNQUVXZ]\d\d?)"
TERMS, VENUE = r"(?P<kind>[CP])(?P<strike>\d{1,6}(?:\.\d{1,3})?)", r"(?::[\x00-\xff]{4})?"
ON_CME = [rf"{CODE} {TERMS}", rf"\./{CODE}{TERMS}{VENUE}", rf"/{CODE}{VENUE}"]
SYMBOLS = [
    *("EW3F6 P5900", "./E1AV26C70.25:XCME", "/ESH26:XCME"),
    *("SPXW260116C06000000", "BRK.B 260116P00450000", "O:A260116C100000000", "AMD1260116P00000500"),
    *(".SPXW260116C6000", ".F260116P12.5", "BTC-5JUL16-650-C", "XRP_USDC-25DEC26-0d625-P"),
    *("SPY", "^SPX", "$SPX", "I:SPX", "BRK/B", ""),
]


def _symbol_by_pattern(text):
    """(root, YYMMDD, strike, is a put), as the manual describes symbols."""
    bare = re.sub(
        r"^(?:[OI]:|[$^])(?=.)", "", text.encode().upper().decode().strip(" "), flags=re.S
    )
    for pattern in (*OPTIONS, NAME, *ON_CME):
        found = re.fullmatch(pattern, bare.encode().decode("latin-1"), re.ASCII)
        if not found or len(re.findall(r"\d", found["root"])) > 3 or len(found["root"]) > 10:
            continue
        parts, root = found.groupdict(), re.sub("[/-]", ".", found["root"])
        if "kind" not in parts:
            return root, 0, 0, False
        if "month" in parts:
            parts["date"] = (
                f"{parts['year']}{MONTHS.index(parts['month']) + 1:02}{int(parts['day']):02}"
            )
        strike = (
            float(parts.get("strike", "0").replace("D", "."))
            or int(parts.get("thousandths", 0)) / 1000
        )
        if strike and int(parts.get("date", 1)):
            return root, int(parts.get("date", 0)), strike, parts["kind"] == "P"
    return None


def symbols(rng):
    texts = [mutated(rng, rng.choice(SYMBOLS), "0019 .-:^$/_CPcpdDOIAz\0é") for _ in range(300)]
    series, codes, strikes, kinds = parse_symbols(*text_buffers(pa.array(texts)))
    for text, (root, day, form), strike, kind in zip(
        texts, series[codes].tolist(), strikes, kinds, strict=True
    ):
        ours = unpack_name(root), day, strike, bool(kind)
        assert (None if form == Form.UNKNOWN else ours) == _symbol_by_pattern(text), text
    contracts = look_up(pa.array(texts), INSTRUMENTS)
    assert ((contracts.underlying > 0) == (contracts.problem < 0)).all()
    return len(texts)


DATE_PIECES = [*"0011239 -/.:,+TZe年月日下午٣²", "pm", "GMT", "mar", "24", "60", "9" * 20]
STRFTIME = ["%d.%m.%Y %H:%M:%S", "%d/%m/%y %I:%M:%S %p", "%d-%b-%y %H:%M:%S", "%Y%m%d %H:%M:%S.%f"]


def _moment(rng):
    zone = timezone(timedelta(minutes=rng.randrange(-24, 28) * 30))
    return datetime(1991, 1, 1, tzinfo=zone) + timedelta(minutes=rng.randrange(50_000_000))


def dates(rng):
    texts = []
    for _ in range(20):
        moment, language = _moment(rng), rng.choice([*EUROPEAN, *ASIAN])
        spoken = (
            format_date(moment, "long", language),
            format_time(moment, "short", locale=language),
        )
        written = [
            f"{' '.join(spoken)} GMT{moment:%z}",
            moment.strftime(rng.choice(STRFTIME) + rng.choice(["%z", " %z"])),
            moment.isoformat(rng.choice("T "), rng.choice(["minutes", "seconds", "milliseconds"])),
        ]
        for text in written:
            assert parse_written_time(text, "dmy") == moment, text
        texts += [
            mutated(rng, text, DATE_PIECES) for text in (*written, f"{moment.timestamp():.0f}")
        ]
    for text in texts:
        with suppress(ValueError):
            parse_written(text)
        # Alone, a cell may go to Arrow's parser; among others it goes to ours.
        with suppress(AmbiguousDateError):
            alone, among = (read_moments(pa.array([text, *more]), None) for more in ([], ["?"]))
            if NEVER not in (alone.values[0], among.values[0]):
                assert abs(alone.values[0] - among.values[0]) < 1000, text
                assert alone.zoned[0] == among.zoned[0], text
        if re.fullmatch(
            r"20[0-8]\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?[+-]\d\d:[0-5]\d", text, re.ASCII
        ):
            try:
                expected = to_instant(datetime.fromisoformat(text))
            except ValueError:
                expected = NEVER
            assert among.values[0] == expected, text
    read_dates(pa.array(texts), "dmy", UTC)
    return len(texts)


def numbers(rng):
    locale = rng.choice(["en_US", "en_IN", "de_DE", "de_CH", "fr_FR", "pt_BR", "sv_SE"])
    mark = get_decimal_symbol(locale)
    values = [
        round(rng.uniform(-1, 9) * 10 ** rng.randint(-3, 11), rng.randint(0, 3)) for _ in range(50)
    ]
    written = [format_decimal(value, locale=locale) for value in values]
    assert parse_numbers(pa.array(written), mark).to_pylist() == values, written
    texts = [mutated(rng, text, [*"0019.,-+ eE%$x_٣", "inf", "nan"]) for text in written]
    for text, among in zip(
        texts, parse_numbers(pa.array([*texts, "?"]), mark).to_pylist(), strict=False
    ):
        (alone,) = parse_numbers(pa.array([text]), mark).to_pylist()
        if among is None or math.isnan(among):
            assert alone is None or not math.isfinite(alone), text
            continue
        assert alone == among, text
        if re.fullmatch(r"-?[\d.,]+(e\d+)?", text) and get_group_symbol(locale) in ".,":
            with suppress(NumberFormatError):
                assert among == float(parse_decimal(text, locale)), text
    return len(texts)
