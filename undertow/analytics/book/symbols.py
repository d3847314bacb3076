"""Option and underlying symbols, parsed in bulk from their bytes and written back.

Names travel as one integer each: base 40, up to ten characters.
"""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from undertow.analytics.numerics.grouping import code_of, empty_index
from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.numerics.words import Bytes, eight_digits, word_at
from undertow.schemas.batches import Floats, Ints, Row
from undertow.schemas.futures import MONTH_CODES
from undertow.schemas.instruments import MAX_NAME_LENGTH
from undertow.schemas.labels import CALL, PUT

_ALPHABET = " ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._"
_BASE = 40
_TAIL = 15  # bytes after the root of a compact OCC symbol
_MOST_DIGITS = 3  # a name with more is a damaged option symbol
_CODES = np.zeros(256, np.int64)
for _code, _character in enumerate(_ALPHABET):
    _CODES[[ord(_character), ord(_character.lower())]] = _code
_CODES[[ord("/"), ord("-")]] = _ALPHABET.index(".")  # BRK/B and BRK-B
_MONTHS = np.frombuffer(b"JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC", np.uint8)
_IS_MONTH = np.isin(np.arange(256), [*MONTH_CODES.encode()])
_VENUE = len(":XCME")
_SPACE, _DOT, _DASH, _COLON, _CARET, _DOLLAR, _SLASH = b" .-:^$/"
_ZERO, _NINE, _C, _D, _I, _O, _P = b"09CDIOP"


class Form(IntEnum):
    UNKNOWN = 0
    UNDERLYING = 1
    OCC = 2
    DERIBIT = 3
    GLOBEX = 4
    DXFEED_CME = 5
    DXFEED_FUTURE = 6


_SYMBOL = np.dtype(
    [("root", "i8"), ("date", "i8"), ("strike", "f8"), ("kind", "i1"), ("form", "i1")], align=True
)  # `date` reads as YYMMDD. It is 0 for an underlying, and where `root` is a code such as EW3F6


class Parsed(NamedTuple):
    """`series` has rows of root, date and form, some alike. The others are by symbol."""

    series: Ints
    codes: Ints  # rows of `series`
    strikes: Floats
    kinds: NDArray[np.int8]


@lru_cache(maxsize=65_536)
def pack_name(name: str) -> int:
    packed = 0
    for character in name:
        packed = packed * _BASE + _ALPHABET.index(character)
    return packed


@lru_cache(maxsize=65_536)
def unpack_name(packed: int) -> str:
    rest, last = divmod(packed, _BASE)
    return unpack_name(rest) + _ALPHABET[last] if packed else ""


@inline
def _upper(byte: int) -> int:
    return byte - 32 if 97 <= byte <= 122 else byte + 0


@inline
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@inline
def _number(text: Bytes, start: int, stop: int) -> int:
    """The digits in text[start:stop], or -1."""
    value = 0
    for i in range(start, stop):
        if not _is_digit(text[i]):
            return -1
        value = value * 10 + (int(text[i]) - _ZERO)
    return value


@inline
def _name(text: Bytes, start: int, stop: int) -> int:
    """The packed name in text[start:stop], or 0."""
    if not 0 < stop - start <= MAX_NAME_LENGTH or _CODES[text[start]] > 26:
        return 0
    packed = digits = 0
    for i in range(start, stop):
        if _CODES[text[i]] == 0:
            return 0
        digits += _is_digit(text[i])
        packed = packed * _BASE + _CODES[text[i]]
    return packed if digits <= _MOST_DIGITS else 0


@kernel
def _decimal_strike(text: Bytes, start: int, stop: int) -> float:
    """A strike with up to three decimals after '.', or after Deribit's 'd'. 0 if malformed."""
    point = start
    while point < stop and _is_digit(text[point]):
        point += 1
    places = max(stop - point - 1, 0)
    if not 0 < point - start <= 6 or places > 3:
        return 0.0
    if point < stop and (places == 0 or (text[point] != _DOT and _upper(text[point]) != _D)):
        return 0.0
    fraction = _number(text, point + 1, stop)
    thousandths = _number(text, start, point) * 1000 + fraction * 10 ** (3 - places)
    return float(thousandths / 1000) if fraction >= 0 else 0.0


@inline
def _kind(byte: int) -> int:
    return CALL if _upper(byte) == _C else PUT if _upper(byte) == _P else -1


@inline
def _occ(text: Bytes, start: int, stop: int) -> tuple[int, int, float, int]:
    """Read from the right, since a root may end in a digit."""
    dxfeed = text[start] == _DOT
    start += dxfeed
    digits = stop
    while digits > start and (_is_digit(text[digits - 1]) or text[digits - 1] == _DOT):
        digits -= 1
    root_end = digits - 7
    if root_end <= start:
        return 0, 0, 0.0, 0
    strike = 0.0
    if dxfeed:
        strike = _decimal_strike(text, digits, stop)
    elif stop - digits == 8 or (stop - digits == 9 and text[digits] != _ZERO):
        strike = _number(text, digits, stop) / 1000
    date = _number(text, root_end, digits - 1)
    while root_end > start and text[root_end - 1] == _SPACE:
        root_end -= 1
    return _name(text, start, root_end), date, strike, _kind(text[digits - 1])


@kernel
def _deribit(text: Bytes, start: int, stop: int) -> tuple[int, int, float, int]:
    """BTC-5JUL16-650-C."""
    date_end = stop - 3
    while date_end > start and text[date_end] != _DASH:
        date_end -= 1
    root_end = date_end - 1
    while root_end > start and text[root_end] != _DASH:
        root_end -= 1
    if not 7 <= date_end - root_end <= 8:
        return 0, 0, 0.0, 0
    month = 0
    for candidate in range(12):
        letters = 0
        for i in range(3):
            letters += _upper(text[date_end - 5 + i]) == _MONTHS[3 * candidate + i]
        month = candidate + 1 if letters == 3 else month
    day, year = _number(text, root_end + 1, date_end - 5), _number(text, date_end - 2, date_end)
    date = year * 10_000 + month * 100 + day if min(day, year, month - 1) >= 0 else -1
    strike = _decimal_strike(text, date_end + 1, stop - 2)
    return _name(text, start, root_end), date, strike, _kind(text[stop - 1])


@inline
def _contract_code(text: Bytes, start: int, stop: int) -> int:
    """The packed name of a code that ends in a month's letter and a year, such as EW3F6; or 0."""
    month = stop - 2 - (stop - start > 2 and _is_digit(text[stop - 2]))
    if month <= start or not _is_digit(text[stop - 1]):
        return 0
    return _name(text, start, stop) if _IS_MONTH[_upper(text[month])] else 0


@kernel
def _parse_cme(text: Bytes, start: int, stop: int, symbol: Row) -> None:
    """EW3F6 P5900, or dxFeed's ./EW3F26P5900:XCME and /ESH26:XCME."""
    dxfeed = int(text[start] == _DOT or text[start] == _SLASH)
    if dxfeed and stop - start > _VENUE and text[stop - _VENUE] == _COLON:
        stop -= _VENUE
    if text[start] == _SLASH:
        symbol.root = _contract_code(text, start + 1, stop)
        symbol.form = Form.DXFEED_FUTURE if symbol.root else Form.UNKNOWN
        return
    digits = stop
    while digits > start and (_is_digit(text[digits - 1]) or text[digits - 1] == _DOT):
        digits -= 1
    if digits - start < 5 or (text[start + 1] != _SLASH if dxfeed else text[digits - 2] != _SPACE):
        return
    root = _contract_code(text, start + 2 * dxfeed, digits - 2 + dxfeed)
    strike, kind = _decimal_strike(text, digits, stop), _kind(text[digits - 1])
    if root > 0 and strike > 0 and kind >= 0:
        symbol.root, symbol.strike, symbol.kind = root, strike, kind
        symbol.form = Form.DXFEED_CME if dxfeed else Form.GLOBEX


@kernel
def _parse(text: Bytes, start: int, stop: int, symbol: Row) -> None:
    while start < stop and text[start] == _SPACE:
        start += 1
    while start < stop and text[stop - 1] == _SPACE:
        stop -= 1
    if stop - start > 2 and text[start + 1] == _COLON:
        start += 2 * (_upper(text[start]) == _O or _upper(text[start]) == _I)
    elif stop - start > 1:
        start += text[start] == _CARET or text[start] == _DOLLAR
    if start == stop:
        return
    if stop - start > MAX_NAME_LENGTH and text[stop - 2] == _DASH:
        form = Form.DERIBIT
        root, date, strike, kind = _deribit(text, start, stop)
    else:
        form = Form.OCC
        root, date, strike, kind = _occ(text, start, stop)
    if root > 0 and date > 0 and strike > 0 and kind >= 0:
        symbol.root, symbol.date, symbol.strike, symbol.kind = root, date, strike, kind
        symbol.form = form
        return
    symbol.root = _name(text, start, stop)
    symbol.form = Form.UNDERLYING if symbol.root else Form.UNKNOWN
    if not symbol.root:
        _parse_cme(text, start, stop, symbol)


@kernel
def parse_symbols(text: Bytes, offsets: Ints) -> Parsed:
    """The i-th is text[offsets[i]:offsets[i + 1]]."""
    count, distinct = len(offsets) - 1, 0
    slots, keys = empty_index(count)
    series, scratch = np.empty((count, 3), np.int64), np.empty(1, _SYMBOL)
    codes, strikes, kinds = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int8)
    stem, last = -1, (0, 0, 0)
    for i in range(count):
        start, stop = offsets[i], offsets[i + 1]
        # Most feeds end a symbol as OCC does. What comes before that is then read only once.
        thousandths, kind = -1, -1
        if _TAIL < stop - start <= _TAIL + MAX_NAME_LENGTH:
            thousandths = eight_digits(word_at(text, stop - 8))
            kind = _kind(text[np.uint64(stop - 9)])
        has_tail, is_new = thousandths > 0 and kind >= 0, False
        if has_tail:
            key = word_at(text, start), word_at(text, max(start, stop - 17)), stop - start
            if key[0] != last[0] or key[1] != last[1] or key[2] != last[2]:
                stem, last = code_of(key, slots, keys, distinct), key
            is_new = stem == distinct
            if not is_new and series[np.uint64(stem), 2] == Form.OCC.value:
                codes[i], strikes[i], kinds[i] = stem, thousandths / 1000, kind
                continue
        symbol = scratch[0]
        symbol.root, symbol.date, symbol.strike, symbol.kind, symbol.form = 0, 0, 0.0, 0, 0
        _parse(text, start, stop, symbol)
        found = symbol.root, symbol.date, int(np.int64(symbol.form))
        code = stem if is_new else code_of(found, slots, keys, distinct)
        if code == distinct:
            series[code, 0], series[code, 1], series[code, 2] = found
            distinct += 1
        codes[i], strikes[i], kinds[i] = code, symbol.strike, symbol.kind
    return Parsed(series[:distinct], codes, strikes, kinds)


@inline
def _write_decimal(out: Bytes, at: int, thousandths: int) -> None:
    unit = 1000
    while 10 * unit <= thousandths:
        unit *= 10
    while unit >= 1000 or thousandths:
        if unit == 100:
            out[at] = _DOT
            at += 1
        out[at] = _ZERO + thousandths // unit
        at, thousandths, unit = at + 1, thousandths % unit, unit // 10


@kernel
def write_symbol(out: Bytes, stem: Bytes, kind: int, strike: float) -> None:
    """`stem`, C or P, and the strike: in thousandths after OCC's stem, and plain after CME's."""
    for i in range(len(stem)):
        out[i] = stem[i]
    out[len(stem)] = _C if kind == CALL else _P
    thousandths = round(strike * 1000)
    if stem[-1] == _SPACE or stem[0] == _DOT:
        _write_decimal(out, len(stem) + 1, thousandths)
        return
    for place in range(len(stem) + 8 + (thousandths >= 10**8), len(stem), -1):
        out[place] = _ZERO + thousandths % 10
        thousandths //= 10
