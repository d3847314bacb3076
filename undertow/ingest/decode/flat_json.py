"""The short way through JSON records of the usual kind, several times as fast as Arrow's parser.

A record is flat if it is one object of plain ASCII text, decimal numbers and nulls. The scanner
finds its values and reads the short numbers, and Arrow converts the rest.
It judges nothing: other records are left alone.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.numerics.words import Bytes, first_marked, put_word, word_at
from undertow.ingest.decode.timestamps import to_instants
from undertow.ingest.symbols import text_buffers
from undertow.schemas.batches import Floats, Ints, Mask
from undertow.schemas.events import RECORD_SCHEMA, WRITTEN_AS

_Places = NDArray[np.int32]

_TEXT, _WHOLE, _DECIMAL, _NULL, _OTHER = 1, 2, 4, 8, 0  # kinds of value
_QUOTE, _COLON, _COMMA, _OPEN, _CLOSE, _POINT, _ZERO = b'":,{}.0'
_NULL_WORD = tuple(b"null")
_IS_PLAIN = np.array([32 <= byte <= 126 and byte not in b'"\\' for byte in range(256)])
_ONES, _TOPS, _SPACES, _QUOTES, _ESCAPES = (
    np.uint64(byte * 0x0101010101010101) for byte in b'\x01\x80 "\\'
)
_EXACT_DIGITS = 15  # a double holds them and their power of ten, so that the quotient is exact
_POWERS = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n\r"))
_MOST_DIGITS = 19  # of an epoch in nanoseconds


def _kinds_taken(name: str) -> int:
    if RECORD_SCHEMA.field(name).type == pa.float64():
        return _WHOLE | _DECIMAL
    return {"ts": _TEXT | _WHOLE, "id": _TEXT | _WHOLE, "flags": 0}.get(name, _TEXT)


_NAMES = [*WRITTEN_AS.values()]
_NAME_TEXT = np.array(_NAMES, "S16").view(np.uint8).reshape(len(_NAMES), -1)
_NAME_LENGTHS = np.array([len(name) for name in _NAMES])
# Each name with its quotation marks and colon, as two words, and which bits of those it fills.
_KEYS = np.array([f'"{name}":' for name in _NAMES], "S16").view(np.int64).reshape(-1, 2)
_KEY_BITS = np.where(_KEYS.view(np.uint8), 255, 0).astype(np.uint8).view(np.int64)
_KINDS_TAKEN = np.array([_kinds_taken(name) | _NULL for name in WRITTEN_AS])
_TS, _EPOCH = _NAMES.index("ts"), len(_NAMES)  # an epoch gets a column of its own


@inline
def _byte(text: Bytes, at: int, stop: int) -> int:
    return text[np.uint64(at)] + 0 if at < stop else 0


@inline
def _skip_space(text: Bytes, at: int, stop: int) -> int:
    while _IS_SPACE[_byte(text, at, stop)]:
        at += 1
    return at


@inline
def _skip_digits(text: Bytes, at: int, stop: int) -> int:
    while _ZERO <= _byte(text, at, stop) <= _ZERO + 9:
        at += 1
    return at


@inline
def _text_end(text: Bytes, at: int, stop: int) -> int:
    """The first quotation mark, escape, control character or byte beyond ASCII."""
    while at + 8 <= stop:
        word = np.uint64(word_at(text, at))
        # The top bit of the first such byte is set, and of none before it.
        below = (word - _SPACES) | ((word ^ _QUOTES) - _ONES) | ((word ^ _ESCAPES) - _ONES)
        odd = (below | word | (word + _ONES)) & _TOPS
        if odd != 0:
            return at + int(first_marked(odd))
        at += 8
    while at < stop and _IS_PLAIN[text[np.uint64(at)]]:
        at += 1
    return at


@inline
def _is_named(text: Bytes, start: int, stop: int, field: int) -> bool:
    if _NAME_LENGTHS[np.uint64(field)] != stop - start:
        return False
    differences = 0
    for place in range(np.uint64(stop - start)):
        differences |= text[np.uint64(start) + place] ^ _NAME_TEXT[np.uint64(field), place]
    return differences == 0


@inline
def _has_key(text: Bytes, at: int, stop: int, field: int) -> bool:
    """Written without spaces. Near the end of the text it cannot tell."""
    own = np.uint64(field)
    return bool(
        at + 16 <= len(text)
        and at + _NAME_LENGTHS[own] + 3 <= stop
        and word_at(text, at) & _KEY_BITS[own, 0] == _KEYS[own, 0]
        and word_at(text, at + 8) & _KEY_BITS[own, 1] == _KEYS[own, 1]
    )


@inline
def _field(text: Bytes, start: int, stop: int) -> int:
    """The index of the field of that name, or -1."""
    for field in range(len(_NAME_LENGTHS)):
        if _is_named(text, start, stop, field):
            return field
    return -1


@inline
def _value(text: Bytes, at: int, stop: int) -> tuple[int, int]:
    """Its kind, and where it ends."""
    first = _byte(text, at, stop)
    if first == _QUOTE:
        end = _text_end(text, at + 1, stop)
        return (_TEXT if _byte(text, end, stop) == _QUOTE else _OTHER), end + 1
    end = _skip_digits(text, at, stop)
    if end == at:
        letters = 0
        for place in range(4):
            letters += _byte(text, at + place, stop) == _NULL_WORD[place]
        return (_NULL if letters == 4 else _OTHER), at + 4
    # Nineteen digits fit 64 bits if they start with 1.
    if (first == _ZERO and end > at + 1) or end - at + (first > _ZERO + 1) > _MOST_DIGITS:
        return _OTHER, end
    if _byte(text, end, stop) != _POINT:
        return _WHOLE, end
    last = _skip_digits(text, end + 1, stop)
    return (_DECIMAL if last > end + 1 else _OTHER), last


@kernel
def _scan(text: Bytes, offsets: Ints) -> tuple[Mask, _Places, Ints]:
    """Which records are flat; by field, each of those's (start, stop); and the fields' counts."""
    flat = np.zeros(len(offsets) - 1, np.bool_)
    spans = np.empty((_EPOCH + 1, len(flat), 2), np.int32)  # a field's are cleared when it is met
    counts, kept = np.zeros(_EPOCH + 1, np.int64), 0
    follows = np.zeros(_EPOCH + 1, np.int64)  # records tend to have their fields in one order
    for record in range(len(flat)):
        before, stop, slot = _EPOCH, offsets[record + 1], np.uint64(kept)
        at, opener, seen = _skip_space(text, offsets[record], stop), _OPEN, 0
        while _byte(text, at, stop) == opener:
            name, opener = _skip_space(text, at + 1, stop) + 1, _COMMA
            field = follows[np.uint64(before)]
            colon = name + _NAME_LENGTHS[np.uint64(field)] + 1
            if not _has_key(text, name - 1, stop, field):
                name_end = _text_end(text, name, stop)
                field, colon = _field(text, name, name_end), _skip_space(text, name_end + 1, stop)
                quoted = _byte(text, name - 1, stop) == _byte(text, name_end, stop) == _QUOTE
                if not quoted or _byte(text, colon, stop) != _COLON:
                    break
            start = _skip_space(text, colon + 1, stop)
            kind, end = _value(text, start, stop)
            if kind == _OTHER:
                break
            if field >= 0:
                if seen >> field & 1 or not kind & _KINDS_TAKEN[np.uint64(field)]:
                    break
                seen |= 1 << field
                follows[np.uint64(before)], before = field, field
                if kind != _NULL:
                    own = np.uint64(_EPOCH if field == _TS and kind == _WHOLE else field)
                    for i in range(0 if counts[own] else len(flat)):
                        spans[own, i, 0] = spans[own, i, 1] = 0
                    spans[own, slot, 0] = start + (kind == _TEXT)
                    spans[own, slot, 1] = end - (kind == _TEXT)
                    counts[own] += 1
            at = _skip_space(text, end, stop)
            if _byte(text, at, stop) == _CLOSE:
                flat[record] = _skip_space(text, at + 1, stop) == stop
        for field in range(0 if flat[record] else _EPOCH + 1):
            spans[field, kept, 0] = spans[field, kept, 1] = 0
        kept += flat[record]
    return flat, spans, counts


@kernel
def _short_numbers(text: Bytes, spans: _Places, numbers: Floats) -> bool:
    """False if any has too many digits to be read exactly this way."""
    for i in range(len(spans)):
        start, stop, digits, places = spans[i, 0], spans[i, 1], 0, 0
        if stop - start > _EXACT_DIGITS:
            return False
        for at in range(start, stop):
            byte = text[np.uint64(at)]
            places = stop - at - 1 if byte == _POINT else places
            digits = digits if byte == _POINT else digits * 10 + byte - _ZERO
        numbers[i] = digits / _POWERS[np.uint64(places)]
    return True


@kernel
def _gather(text: Bytes, spans: _Places) -> tuple[_Places, Bytes]:
    """One field's values end to end, as Arrow keeps text."""
    offsets = np.zeros(len(spans) + 1, np.int32)
    for i in range(len(spans)):
        offsets[i + 1] = offsets[i] + spans[i, 1] - spans[i, 0]
    data = np.empty(offsets[-1] + 8, np.uint8)  # a last word may run over
    for i in range(len(spans)):
        at, stop, target = np.int64(spans[i, 0]), spans[i, 1], np.int64(offsets[i])
        while at < stop and at + 8 <= len(text):
            put_word(data, target, word_at(text, at))
            at, target = at + 8, target + 8
        for place in range(stop - at):
            data[target + place] = text[at + place]
    return offsets, data


def read_flat(values: pa.Array) -> tuple[Mask, dict[str, pa.Array]]:
    """Which values are flat records, and the columns of those."""
    text, offsets = text_buffers(values)
    flat, spans, counts = _scan(text, offsets)

    kept = int(np.count_nonzero(flat))

    def column(field: int, kind: pa.DataType) -> pa.Array:
        if counts[field] == 0:
            return pa.nulls(kept, kind)
        own, numbers = spans[field, :kept], np.empty(kept)
        validity = pa.py_buffer(np.packbits(own[:, 0] > 0, bitorder="little"))
        if kind == pa.float64() and _short_numbers(text, own, numbers):
            return pa.Array.from_buffers(kind, kept, [validity, pa.py_buffer(numbers)])
        buffers = [validity, *map(pa.py_buffer, _gather(text, own))]
        return pa.Array.from_buffers(pa.string(), kept, buffers).cast(kind)

    columns = {
        field.name: column(index, pa.string() if index == _TS else field.type)
        for index, field in enumerate(RECORD_SCHEMA)
    }
    times = [to_instants(columns["ts"])]
    if counts[_EPOCH]:
        times.append(to_instants(column(_EPOCH, pa.int64())))
    return flat, {**columns, "ts": pc.coalesce(*times)}
