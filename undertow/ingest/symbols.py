"""Looks symbols up in the instrument table."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from undertow.analytics.book.symbols import Form, pack_name, parse_symbols, unpack_name
from undertow.analytics.numerics.words import Bytes
from undertow.ingest.decode.decoded import filled
from undertow.schemas.batches import NO_EXPIRY, Floats, Ints, Mask
from undertow.schemas.calendars import ALWAYS_OPEN
from undertow.schemas.errors import UndertowError
from undertow.schemas.events import EARLIEST_YEAR
from undertow.schemas.futures import Code, parse_code, tick_root
from undertow.schemas.instruments import Instruments
from undertow.schemas.units import full_year

_UNKNOWN = "unknown symbol: not an OCC, CME or Deribit option, nor a ticker or a future's month"
_BAD_STRIKE = "unknown symbol: a strike is limited to three decimals, and to below 1,000,000"
_STRIKE_PAST_LIMIT = r"(?i)(?:^\..*\d{6}[CP]|\d\d-)(?:\d{7,}|\d+[.d]\d{4,})(?:-[CP])?$"
_YEARS = 10_000  # past any year
_YEAR_STEP = 1_000_000 * len(Form)  # past any date and form
_CME_OPTIONS = (Form.GLOBEX, Form.DXFEED_CME)
_ES, _LEAST_ES_STRIKE = pack_name("ES"), 500  # Eversource has that ticker too, and trades near 70
_ANOTHER_ES = (
    "ES is the E-mini future, and this looks like an option on the stock; for the stock, put "
    'kind = "stock" under [instruments.ES]'
)

# The underlying, expiry, root and strike divisor; or why the symbol is refused.
_Found = tuple[int, int, int, float] | str


@dataclass
class Contracts:
    """By record. Where a symbol is refused, `problem` indexes `reasons`; elsewhere it is -1."""

    series: Ints  # four rows: each one's underlying, expiry, root and problem
    codes: Ints  # columns of `series`
    strike: Floats
    kind: NDArray[np.int8]
    reasons: list[str]

    @cached_property
    def underlying(self) -> Ints:
        return self._by_record(0)

    @cached_property
    def expiry(self) -> Ints:
        return self._by_record(1)

    @cached_property
    def root(self) -> Ints:
        return self._by_record(2)

    @cached_property
    def problem(self) -> Ints:
        return self._by_record(3)

    def _by_record(self, row: int) -> Ints:
        values: Ints = self.series[row].take(self.codes)
        return values

    def refuse(self, which: Mask, reason: str) -> None:
        """Before any of the above is read."""
        self.codes[which] = self.series.shape[1]
        self.series = np.column_stack([self.series, [0, NO_EXPIRY, 0, len(self.reasons)]])
        self.reasons.append(reason)


def text_buffers(column: pa.Array) -> tuple[Bytes, Ints]:
    """The bytes and offsets of a string array with no nulls."""
    _, offsets, data = column.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(column) + 1, 4 * column.offset)
    text = np.frombuffer(data or b"", np.uint8)
    text.flags.writeable = False  # kernels compile once for each kind of array
    return text, bounds.astype(np.int64)


def look_up(symbols: pa.Array, instruments: Instruments, times: Ints | None = None) -> Contracts:
    """The records' `times` give the decade of CME's one-digit years. Else it is the latest."""
    years = _years(times)
    if pa.types.is_dictionary(symbols.type) and not isinstance(years, int):
        symbols = symbols.dictionary_decode()
    return _look_up(symbols, instruments, years)


def _years(times: Ints | None) -> Ints | int:
    """One number if they share it, and 0 if they are unknown."""
    if times is None or not len(times):
        return 0
    first, last = _year_of(np.array([times.min(), times.max()])).tolist()
    return int(first) if first == last else _year_of(times)


def _year_of(times: Ints) -> Ints:
    years = times.clip(min=0).view("M8[ns]").astype("M8[Y]").view(np.int64) + 1970
    return np.where(years < EARLIEST_YEAR, 0, years)


def _look_up(symbols: pa.Array, instruments: Instruments, years: Ints | int) -> Contracts:
    if pa.types.is_dictionary(symbols.type):
        words = pa.concat_arrays([symbols.dictionary, pa.array([""])])
        found = _look_up(words, instruments, years)
        which = symbols.indices.fill_null(len(words) - 1).to_numpy()
        codes, strike, kind = (each.take(which) for each in (found.codes, found.strike, found.kind))
        return Contracts(found.series, codes, strike, kind, found.reasons)

    written, codes, strike, kind = parse_symbols(*text_buffers(filled(symbols, "")))
    if not isinstance(years, int):
        pairs, codes = np.unique_inverse(codes * _YEARS + years)
        written, years = written[pairs // _YEARS], pairs % _YEARS
    roots, dates, forms = written.T
    dates = years * _YEAR_STEP + dates * len(Form) + forms
    problems: dict[str, int] = {}
    series, divisors = [], []
    for key in zip(roots.tolist(), dates.tolist(), strict=True):
        if isinstance(own := _series(instruments, *key), str):
            series.append((0, NO_EXPIRY, 0, problems.setdefault(own, len(problems))))
            divisors.append(1.0)
        else:
            series.append((*own[:3], -1))
            divisors.append(own[3])
    if {*divisors} - {1.0}:
        strike = (strike / np.take(divisors, codes)).round(3)
    table = np.array(series, np.int64).reshape(-1, 4).T.copy()
    found, refusals = Contracts(table, codes, strike, kind, [*problems]), {}
    if _ES in roots and instruments.futures("ES"):
        on_es = (roots == _ES) & (forms == Form.OCC)
        refusals[_ANOTHER_ES] = on_es.take(codes) & (strike < _LEAST_ES_STRIKE)
    if _UNKNOWN in problems:
        past_limit = pc.match_substring_regex(symbols.fill_null(""), _STRIKE_PAST_LIMIT)
        unknown = (forms == Form.UNKNOWN).take(codes)
        refusals[_BAD_STRIKE] = unknown & past_limit.to_numpy(zero_copy_only=False)
    for reason, refused in refusals.items():
        found.refuse(refused, reason)
    return found


@lru_cache(maxsize=262_144)
def _series(instruments: Instruments, packed_root: int, dated: int) -> _Found:
    root, year = unpack_name(packed_root), dated // _YEAR_STEP
    yymmdd, form = divmod(dated % _YEAR_STEP, len(Form))
    if form == Form.UNKNOWN:
        return _UNKNOWN
    code = parse_code(root)
    names_a_future = form == Form.UNDERLYING and code and instruments.futures(code.root)
    if names_a_future or form in (*_CME_OPTIONS, Form.DXFEED_FUTURE):
        return _on_cme(instruments, code, Form(form), year) if code else _UNKNOWN
    underlying = instruments.underlying_of(root)
    if form == Form.UNDERLYING:
        return pack_name(underlying), NO_EXPIRY, 0, 1.0
    if form == Form.DERIBIT and instruments[underlying].calendar != ALWAYS_OPEN:
        return f"unknown symbol: add [instruments.{root}] with calendar = '{ALWAYS_OPEN}'"
    try:
        day = date(full_year(yymmdd // 10_000), yymmdd // 100 % 100, yymmdd % 100)
        series = instruments.series(root, day)
    except ValueError:
        return f"unknown symbol: {yymmdd:06d} is not a date"
    except UndertowError as error:
        return str(error)
    return pack_name(underlying), series.expiry, series.root_index, 1.0


def _on_cme(instruments: Instruments, code: Code, form: Form, year: int) -> _Found:
    is_option = form in _CME_OPTIONS
    name = instruments.cme_owners.get(code.root, code.root) if is_option else code.root
    if not (futures := instruments.futures(name)):
        where = "the `series` or `listings` of its future" if is_option else "a future of its own"
        return (
            f"the future of {code.root} is unknown; add it to the instrument table, as {where}, "
            "or replay Databento's definitions with it"
        )

    def found(month: int) -> _Found:
        if not is_option:
            futures.future_expiry(month)
            return pack_name(name), NO_EXPIRY, tick_root(month), 1.0
        expiry = futures.expiry(code.root, month)
        divisor = instruments[name].strike_divisor if form == Form.GLOBEX else 1.0
        return pack_name(name), expiry, instruments.roots(name).index(code.root), divisor

    # With no time, only the underlying is wanted, and any decade that has the series will tell it.
    years = [year] if year else range(datetime.now(UTC).year, EARLIEST_YEAR, -10)
    refusals = []
    for each in years:
        try:
            return found(code.month(each))
        except UndertowError as error:
            refusals.append(str(error))
    return refusals[0]
