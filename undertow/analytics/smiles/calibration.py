"""Turns one expiry's fresh quotes into a forward and a smile."""

import math
from typing import Any, NamedTuple

import numpy as np

from undertow.analytics.book.freshness import Outlook, take_off_premiums
from undertow.analytics.numerics.jit import kernel
from undertow.analytics.pricing.discounting import Discounting
from undertow.analytics.pricing.dividends import IMMINENT, NONE_DUE, Dividends, Due
from undertow.analytics.pricing.greeks import years_between
from undertow.analytics.pricing.variance_clock import variance_clock
from undertow.analytics.smiles.ageing import ORIGIN, carry_of, expected_forward
from undertow.analytics.smiles.fit_steps import (
    Earlier,
    close_fit,
    is_from_quotes,
    judge_quotes,
    open_fit,
    outlook_of,
    record_figures,
)
from undertow.analytics.smiles.premiums import Premiums, vols_agree
from undertow.analytics.smiles.smile import (
    Model,
    Parameters,
    Quotes,
    Smile,
    count_in_spread,
    fit_smile,
    usable_quotes,
    vendor_smile,
)
from undertow.schemas.batches import Floats, Records, Row
from undertow.schemas.instruments import Instrument
from undertow.schemas.labels import (
    NO_LABEL,
    Caveat,
    DividendSource,
    IvSource,
    QuoteStatus,
    SmileShape,
)
from undertow.schemas.results import EXPIRIES
from undertow.schemas.settings import Settings
from undertow.schemas.tables import widened
from undertow.schemas.units import NEVER

_MOST_FITS = 4  # of one frame's quotes, until their premiums and their vols agree
_NO_FIT, _NO_ORIGIN, _NO_VOLS = EXPIRIES.blank(1), np.zeros(1, ORIGIN), np.zeros(0)
_LOCKED_TOLERANCE = 5e-5  # of the forward: a mark or a settlement price has no spread
_OWN_MISFIT = (SmileShape.SVI.value, SmileShape.SPLINE.value)
_STAND_IN = {IvSource.VENDOR.value: Caveat.VENDOR_IV, IvSource.DEFAULT.value: Caveat.DEFAULT_IV}


class Calibration(NamedTuple):
    summary: Records  # one row of `expiries`, as of the fit
    origin: Records  # one `ORIGIN`
    strikes: Floats
    vols: Floats
    parameters: Parameters = ()

    def vols_at(self, strikes: Floats) -> Floats:
        return self.vols if strikes is self.strikes else np.interp(strikes, self.strikes, self.vols)


class Calibrator:
    """Fits one expiry again and again. Where fresh quotes are too few, it keeps what it had."""

    def __init__(
        self,
        expiry: int,
        instrument: Instrument,
        settings: Settings,
        discounting: Discounting,
        dividends: Dividends,
        saved: dict[str, Any],
    ) -> None:
        self._expiry, self._instrument, self._discounting = expiry, instrument, discounting
        self._in_coin, self._dividends = instrument.premium == "coin", dividends
        self._carry, self._day = carry_of(instrument), instrument.exchange.day_at(expiry).number
        self.is_american: bool = saved.get("american", instrument.is_american(""))
        self.premiums = Premiums(expiry, saved.get("premiums"))
        self._clock = variance_clock(instrument.exchange, settings)
        self._timing, self._drifts = (NEVER, 0.0, 0.0, 0.0), bool(self._carry["drifts"])
        self._default_vol = settings.default_vol
        self._model = Model(settings.smile, settings.smile_weights, saved.get("last_svi", ()))
        self.latest: Calibration | None = None
        self._earlier = Earlier(_NO_FIT[0], _NO_ORIGIN[0], self._carry, self._in_coin)
        if fit := saved.get("calibration"):
            summary, origin = EXPIRIES.conform(fit[0]), widened(fit[1], np.zeros(1, ORIGIN))
            summary["dividends"] = np.nan_to_num(summary["dividends"])
            self._keep(Calibration(summary, origin, *fit[2:]))

    def snapshot(self) -> dict[str, Any]:
        return {
            "last_svi": self._model.last_svi,
            "calibration": self.latest and (*self.latest,),
            "american": self.is_american,
            "premiums": self.premiums.snapshot(),
        }

    def terms(self, frame: Row) -> tuple[float, float]:
        """Years to expiry, and the rate."""
        return self._timed(frame)[1:3]

    def _timed(self, frame: Row) -> tuple[int, float, float, float]:
        """A fit asks several times."""
        if (now := int(frame["ts"])) != self._timing[0]:
            tau = years_between(now, self._expiry)
            rate = self._discounting.rate(int(frame["day"]), tau)
            self._timing = now, tau, rate, self._clock.between(now, self._expiry)
        return self._timing

    def growth(self, tau: float, rate: float) -> float:
        """The forward over spot less dividends, where no quotes say otherwise."""
        return math.exp((rate - self._instrument.dividend_yield) * tau * self._drifts)

    def due(self, frame: Row, rate: float) -> Due:
        """Dividends of over half of spot are a mistake in their file."""
        due = self._dividends.due(int(frame["ts"]), int(frame["day"]), self._expiry, rate)
        return NONE_DUE if due.value and 2 * due.value > frame["spot"] else due

    def days_left(self, frame: Row) -> float:
        return self._timed(frame)[3]

    def outlook(self, strikes: Floats, frame: Row) -> Outlook:
        return outlook_of(self._earlier, self._vols_at(strikes), frame, self.days_left(frame))

    def _vols_at(self, strikes: Floats) -> Floats:
        return self.latest.vols_at(strikes) if self.latest else np.zeros(len(strikes))

    def _keep(self, fit: Calibration) -> None:
        self.latest = fit
        self._earlier = Earlier(fit.summary[0], fit.origin[0], self._carry, self._in_coin)

    def fit(self, strikes: Floats, book: Records, frame: Row) -> Calibration:
        """Also sets the status and the premium of every quote in `book`."""
        now, tau, rate, days_left = self._timed(frame)
        judge_quotes(strikes, book, self._earlier, self._vols_at(strikes), frame, days_left)
        due = self.due(frame, rate)
        # Nothing is gained by exercising on the last day: interest and dividends come overnight.
        if not (self.is_american and frame["day"] < self._day):
            self.premiums.drop(book)
            return self._fit(strikes, book, frame, due)
        last = self.latest or self._fit(strikes, book, frame, due)
        for _ in range(_MOST_FITS):
            forward, vols = self.moved_forward(frame), last.vols_at(strikes)
            forward = forward if forward > 0 else float(last.summary[0]["forward"])
            if forward > 0:
                carry = rate, self._borrow(rate), due
                self.premiums.take_off(now, strikes, book, (forward, vols), carry)
            last = self._fit(strikes, book, frame, due)
            if forward > 0 and vols_agree(strikes, vols, last.vols, forward, tau):
                break
        return last

    def _borrow(self, rate: float) -> float:
        if not self._drifts:
            return rate
        return self._dividends.borrow(self._expiry, self._instrument.dividend_yield)

    def _record_dividends(self, row: Row, due: Due, frame: Row) -> None:
        if self.is_american and self._drifts:
            row["borrow_rate"] = self._borrow(row["rate"])
        if due.dividends:
            implied = any(each.implied for each in due.dividends)
            row["dividend_source"] = DividendSource.IMPLIED if implied else DividendSource.GIVEN
            first = due.dividends[0]
            row["next_dividend"], row["ex_dividend"] = first.amount, due.ex_from
            if first.implied and first.day - first.window <= frame["day"] + IMMINENT:
                row["warnings"] |= Caveat.GUESSED_DIVIDEND.value

    def _fit(self, strikes: Floats, book: Records, frame: Row, due: Due) -> Calibration:
        fitted = self._fit_european(strikes, book, frame, due.value)
        self._keep(fitted)
        origin = self._earlier.origin
        origin["ex_from"], origin["next_dividend"] = due.ex_from, due.next_value
        if self.is_american or due.dividends:
            self._record_dividends(self._earlier.fit, due, frame)
        return fitted

    def _fit_european(self, strikes: Floats, book: Records, frame: Row, due: float) -> Calibration:
        """To the quotes less their premiums. `due` is the dividends' present value."""
        (_, tau, rate, days_left), earlier = self._timed(frame), self._earlier
        summary, origin = EXPIRIES.blank(1), np.zeros(1, ORIGIN)
        row, market = summary[0], origin[0]
        terms = self._expiry, tau, rate, days_left, due
        found, can_fit, any_stale = open_fit(row, market, terms, strikes, book, earlier, frame)
        if can_fit:
            quotes, ratios = Quotes(*found), strikes / row["forward"]
            smile = fit_smile(ratios, quotes, tau, self._model)
            stale_vols = self._vols_at(strikes) if any_stale else _NO_VOLS
            close_fit(row, strikes, book, earlier, frame, quotes, smile.vols, stale_vols)
            if self._fits_poorly(smile, ratios, quotes, tau):
                row["warnings"] |= Caveat.POOR_FIT.value
            if smile.parameters:
                self._model = self._model._replace(last_svi=smile.parameters)
        elif self.latest and is_from_quotes(earlier.fit):
            carried = _carried(self.latest, summary, strikes, market["forward_level"])
            # Stale quotes are a doubt only once the smile has aged; missing ones are at once.
            if not any_stale:
                row["warnings"] |= Caveat.STALE_IV.value
                row["mf_iv"] = math.nan
            return carried
        else:
            smile = vendor_smile(strikes, book, float(row["forward"]), tau, self._default_vol)
            row["warnings"] |= _STAND_IN[smile.source].value
            market["spread"] = math.inf
        record_smile(row, smile)
        market["total_vol"] = smile.atm_iv * math.sqrt(tau)
        return Calibration(summary, origin, strikes, smile.vols, smile.parameters)

    def moved_forward(self, frame: Row) -> float:
        fit, origin, carry, _ = self._earlier
        return expected_forward(fit, origin, frame, carry) if self.latest else math.nan

    @staticmethod
    def _fits_poorly(smile: Smile, ratios: Floats, quotes: Quotes, tau: float) -> bool:
        """A stiff model misses good quotes too, so the mixture has the last word."""
        if 2 * smile.n_in_spread >= smile.n_fitted:
            return False
        if smile.shape in _OWN_MISFIT:
            smile = fit_smile(ratios, quotes, tau)
        spreads = np.where(quotes.half_spreads > 0, quotes.half_spreads, _LOCKED_TOLERANCE)
        widened = quotes._replace(half_spreads=spreads)
        return 2 * count_in_spread(ratios, smile.vols * math.sqrt(tau), widened) < smile.n_fitted


def _carried(last: Calibration, summary: Records, strikes: Floats, level: float) -> Calibration:
    """The last smile, with the new forward in `summary`."""
    row, before, origin = summary[0], last.summary[0], last.origin.copy()
    for name in ("atm_iv", "skew", "curvature", "mf_iv"):
        row[name] = before[name]
    row["iv_source"], row["smile"] = IvSource.STALE.value, NO_LABEL
    row["n_fitted"] = row["n_in_spread"] = 0
    row["warnings"] |= before["warnings"] & Caveat.POOR_FIT.value
    origin["forward_level"] = level
    return Calibration(summary, origin, strikes, last.vols_at(strikes))


def record_smile(row: Row, smile: Smile) -> None:
    record_figures(row, smile[1:-1])


@kernel
def _standing(strikes: Records) -> tuple[Floats, Floats]:
    bids, asks = np.zeros((len(strikes), 2)), np.zeros((len(strikes), 2))
    for i, strike in enumerate(strikes):
        for kind in range(2):
            if strike.status[kind] == QuoteStatus.FRESH.value:
                bids[i, kind], asks[i, kind] = strike.bid[kind], strike.ask[kind]
        take_off_premiums(bids, asks, i, (strike.premium[0], strike.premium[1]))
    return bids, asks


def fitted_quotes(strikes: Records, fit: Row, in_coin: bool) -> Quotes:
    """The quotes behind a calibration, from its summary and the strikes of its `Slice`."""
    forward = float(fit["forward"])
    undiscount = forward if in_coin else 1 / math.exp(-fit["rate"] * fit["tau"])
    listed = np.ascontiguousarray(strikes["strike"])
    return usable_quotes(listed, *_standing(strikes), forward, undiscount)
