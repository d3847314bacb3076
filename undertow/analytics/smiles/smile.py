"""A vol for every strike of one expiry: fitted to its quotes, or the best stand-in."""

import math
from typing import NamedTuple

import numpy as np

from undertow.analytics.numerics.jit import kernel
from undertow.analytics.numerics.special import normal_pdf
from undertow.analytics.pricing.black import implied_total_vol, time_value
from undertow.analytics.pricing.forward import is_two_sided
from undertow.analytics.pricing.greeks import black_d1
from undertow.analytics.pricing.implied_vol import intrinsic_value
from undertow.analytics.smiles.mixture import FINE_CENTRES, fit_mixture, interpolate, mixture_values
from undertow.analytics.smiles.spline import spline_total_vols
from undertow.analytics.smiles.svi import Svi, fit_svi, svi_variances
from undertow.analytics.smiles.weighting import quote_weights
from undertow.schemas.batches import Floats, Records
from undertow.schemas.labels import CALL, NO_LABEL, PUT, IvSource, SmileShape

_FEWEST_FOR_MODEL = 5
_LARGEST_TOTAL_VOL = 5.0  # a price this close to its upper bound is a bad quote
_TIGHTEST_SPREAD = 3e-4  # share of its vol; a locked quote must not get infinite weight
_WING_D1 = 1.645  # beyond this, an option has under 5 delta
# In total vols. A second difference needs the wider step, or it measures the fit's noise.
_SKEW_STEP, _CURVATURE_STEP = 0.2, 0.7
_VENDOR_FLOOR, _VENDOR_CAP = 0.01, 2.0
_VENDOR_PERCENT_ABOVE = 10.0
_FIT, _MIXTURE_SHAPE = IvSource.FIT.value, SmileShape.MIXTURE.value

Parameters = tuple[float, ...]  # none, an `Svi`, or one followed by SSVI's theta, eta and gamma

Figures = tuple[int, int, int, int, float, float, float]  # of a `Smile`: `source` to `curvature`


class Quotes(NamedTuple):
    """Undiscounted out-of-the-money quotes by ascending strike, in units of the forward."""

    strikes: Floats
    mids: Floats
    half_spreads: Floats
    total_vols: Floats


class Smile(NamedTuple):
    vols: Floats  # by listed strike
    source: int
    shape: int = NO_LABEL
    n_fitted: int = 0
    n_in_spread: int = 0
    atm_iv: float = math.nan
    skew: float = math.nan
    curvature: float = math.nan
    parameters: Parameters = ()


class Model(NamedTuple):
    name: str = "mixture"
    weighting: str = "exponential"
    last_svi: Parameters = ()  # the warm start


MIXTURE = Model()


@kernel
def usable_quotes(
    strikes: Floats, bids: Floats, asks: Floats, forward: float, undiscount: float
) -> Quotes:
    """`undiscount` turns a quoted premium into a price paid at settlement."""
    ratios, mids, half_spreads = np.empty(len(bids)), np.empty(len(bids)), np.empty(len(bids))
    count = 0
    for i in range(len(bids)):
        kind = PUT if strikes[i] < forward else CALL
        if bids[i, kind] == 0 and asks[i, kind] == 0:
            kind = 1 - kind  # a chain of calls alone still prices the strikes just below
        intrinsic = intrinsic_value(forward, strikes[i], kind)
        bid, ask = bids[i, kind] * undiscount - intrinsic, asks[i, kind] * undiscount - intrinsic
        if is_two_sided(bid, ask) and bid > intrinsic:
            ratios[count], mids[count] = strikes[i] / forward, 0.5 * (bid + ask) / forward
            half_spreads[count] = 0.5 * (ask - bid) / forward
            count += 1
    total_vols = implied_total_vol(1.0, ratios[:count], mids[:count])
    kept = 0
    for i in range(count):
        if total_vols[i] < _LARGEST_TOTAL_VOL:
            ratios[kept], mids[kept], total_vols[kept] = ratios[i], mids[i], total_vols[i]
            half_spreads[kept] = half_spreads[i]
            kept += 1
    return Quotes(ratios[:kept], mids[:kept], half_spreads[:kept], total_vols[:kept])


@kernel
def only_a_wing(quotes: Quotes) -> bool:
    highest_d1 = black_d1(1.0, quotes.strikes[0], quotes.total_vols[0])
    lowest_d1 = black_d1(1.0, quotes.strikes[-1], quotes.total_vols[-1])
    all_puts, all_calls = quotes.strikes[-1] < 1, quotes.strikes[0] > 1
    return bool((all_puts and lowest_d1 > _WING_D1) or (all_calls and highest_d1 < -_WING_D1))


@kernel
def _level_wings(ratios: Floats, total_vols: Floats, quotes: Quotes, may_fall: bool) -> None:
    """Beyond the quotes, hold the vol flat from wherever it stops rising.

    Out there the mixture's vols only trace its outermost components. Levelling off a falling
    vol raises the prices beyond, so it adds no negative butterfly. Outside two humps they
    really do fall, and `may_fall` keeps them for as long as there is a price.
    """
    for step, edge in ((-1, 0), (1, len(quotes.strikes) - 1)):
        held, rising = quotes.total_vols[edge], True
        for i in range(len(ratios) - 1, -1, -1) if step < 0 else range(len(ratios)):
            beyond = step * (ratios[i] - quotes.strikes[edge]) > 0
            rising = rising and (
                not beyond or total_vols[i] >= held or (may_fall and total_vols[i] > 0)
            )
            if rising and total_vols[i] > 0:
                held = total_vols[i]
            elif beyond:
                total_vols[i] = held
    for i in range(len(ratios)):
        if not total_vols[i] > 0:  # the price underflowed
            total_vols[i] = interpolate(quotes.strikes, quotes.total_vols, ratios[i])


@kernel
def around_the_money(total_vol: float) -> Floats:
    scale = min(total_vol, 1.0)
    near, far = _SKEW_STEP * scale, _CURVATURE_STEP * scale
    return np.array([1 - far, 1 - near, 1.0, 1 + near, 1 + far])


@kernel
def _mixture_total_vols(ratios: Floats, quotes: Quotes, around: Floats) -> tuple[Floats, Floats]:
    half_spreads = np.empty(len(quotes.mids))
    for i in range(len(half_spreads)):
        total_vol = quotes.total_vols[i]
        vega = normal_pdf(black_d1(1.0, quotes.strikes[i], total_vol))
        half_spreads[i] = max(quotes.half_spreads[i], _TIGHTEST_SPREAD * total_vol * vega, 1e-10)
    mixture, fitted = fit_mixture(quotes.strikes, quotes.mids, half_spreads, quotes.total_vols)
    # Only the strikes without a quote are priced afresh, in one pass with those `around`.
    size = len(ratios) + len(around)
    wanted, values, others = np.empty(size), np.empty(size), np.empty(size)
    count = next_quote = 0
    for i in range(len(wanted)):
        wanted[i], values[i] = ratios[i] if i < len(ratios) else around[i - len(ratios)], math.nan
        if next_quote < len(fitted) and wanted[i] == quotes.strikes[next_quote]:
            values[i] = fitted[next_quote]
            next_quote += 1
        if math.isnan(values[i]):
            others[count] = wanted[i]
            count += 1
    priced, count = mixture_values(mixture, others[:count]), 0
    for i in range(len(wanted)):
        if math.isnan(values[i]):
            values[i] = priced[count]
            count += 1
    solved = implied_total_vol(1.0, wanted, values)
    _level_wings(ratios, solved[: len(ratios)], quotes, len(mixture.weights) == FINE_CENTRES)
    return solved[: len(ratios)], solved[len(ratios) :]


def _joined(
    known: Floats, total_vols: Floats, ratios: Floats, around: Floats
) -> tuple[Floats, Floats]:
    return np.interp(ratios, known, total_vols), np.interp(around, known, total_vols)


def _spline_total_vols(
    ratios: Floats, quotes: Quotes, around: Floats, weighting: str
) -> tuple[Floats, Floats]:
    """Flat beyond the quotes."""
    known, weights = quotes.strikes, quote_weights(weighting, np.log(quotes.strikes))
    at = np.unique(np.concatenate([ratios, around]).clip(known[0], known[-1]))
    at_money = interpolate(known, quotes.total_vols, 1.0)
    return _joined(
        at, spline_total_vols(known, quotes.total_vols, weights, at_money, at), ratios, around
    )


def svi_total_vols(svi: Svi, ratios: Floats) -> Floats:
    return np.sqrt(svi_variances(svi, np.log(ratios)))


@kernel
def count_in_spread(ratios: Floats, total_vols: Floats, quotes: Quotes) -> int:
    strikes, mids, half_spreads = quotes.strikes, quotes.mids, quotes.half_spreads
    inside, row, fitted = 0, 0, np.empty(len(strikes))
    for i in range(len(strikes)):
        while ratios[row] < strikes[i]:
            row += 1
        fitted[i] = total_vols[row]
    for i in range(len(strikes)):  # apart from the search, so that it vectorises
        error = abs(time_value(1.0, strikes[i], fitted[i]) - mids[i])
        inside += error <= half_spreads[i] + 1e-9 * mids[i]
    return inside


@kernel
def _at_the_money(around: Floats, vols: Floats) -> tuple[float, float, float]:
    near, far = around[3] - 1, around[4] - 1
    return vols[2], (vols[3] - vols[1]) / (2 * near), (vols[4] - 2 * vols[2] + vols[0]) / far**2


@kernel
def _measure(
    ratios: Floats, quotes: Quotes, tau: float, around: Floats, total_vols: Floats, near: Floats
) -> tuple[Floats, tuple[int, int, float, float, float]]:
    """The vols, and a `Smile` from `n_fitted` to `curvature`."""
    counts = len(quotes.strikes), count_in_spread(ratios, total_vols, quotes)
    vols = np.empty(len(total_vols) + len(near))
    for i in range(len(vols)):
        vols[i] = (total_vols[i] if i < len(ratios) else near[i - len(ratios)]) / math.sqrt(tau)
    return vols[: len(ratios)], counts + _at_the_money(around, vols[len(ratios) :])


@kernel
def _around_quotes(quotes: Quotes) -> Floats:
    return around_the_money(interpolate(quotes.strikes, quotes.total_vols, 1.0))


@kernel
def _mixture_smile(
    ratios: Floats, quotes: Quotes, tau: float
) -> tuple[Floats, tuple[int, int, float, float, float]]:
    around = _around_quotes(quotes)
    total_vols, near = _mixture_total_vols(ratios, quotes, around)
    return _measure(ratios, quotes, tau, around, total_vols, near)


def fitted_smile(
    ratios: Floats,
    quotes: Quotes,
    tau: float,
    around: Floats,
    shape: SmileShape,
    total_vols: Floats,
    near: Floats,
) -> Smile:
    """From a curve's total vols at the listed `ratios`, and `near` them at `around`."""
    vols, figures = _measure(ratios, quotes, tau, around, total_vols, near)
    return Smile(vols, _FIT, shape.value, *figures)


def fit_smile(ratios: Floats, quotes: Quotes, tau: float, model: Model = MIXTURE) -> Smile:
    """`ratios` are the listed strikes over the forward. Too few quotes are joined by lines.

    `ssvi` needs every expiry, so here it gives the mixture, for `joint_smiles` to start from.
    """
    if len(quotes.strikes) >= _FEWEST_FOR_MODEL and model.name not in ("svi", "spline"):
        vols, figures = _mixture_smile(ratios, quotes, tau)
        return Smile(vols, _FIT, _MIXTURE_SHAPE, *figures)
    around = _around_quotes(quotes)
    if len(quotes.strikes) < _FEWEST_FOR_MODEL:
        curve = _joined(quotes.strikes, quotes.total_vols, ratios, around)
        return fitted_smile(ratios, quotes, tau, around, SmileShape.LINEAR, *curve)
    if model.name == "svi":
        k, (m, sigma) = np.log(quotes.strikes), model.last_svi[3:] or (math.nan, math.nan)
        svi = fit_svi(k, quotes.total_vols, quote_weights(model.weighting, k), m, sigma)
        # Flat beyond the quotes, where nothing holds a wing down and prices can rise with strike.
        low, high = quotes.strikes[0], quotes.strikes[-1]
        curve = (
            svi_total_vols(svi, ratios.clip(low, high)),
            svi_total_vols(svi, around.clip(low, high)),
        )
        smile = fitted_smile(ratios, quotes, tau, around, SmileShape.SVI, *curve)
        return smile._replace(parameters=tuple(svi))
    curve = _spline_total_vols(ratios, quotes, around, model.weighting)
    return fitted_smile(ratios, quotes, tau, around, SmileShape.SPLINE, *curve)


def vendor_smile(
    strikes: Floats, book: Records, forward: float, tau: float, default_vol: float
) -> Smile:
    """The vendor's vols, else the default."""
    calls, puts = book["vendor_iv"][:, CALL], book["vendor_iv"][:, PUT]
    vendor = np.where((calls == 0) | ((strikes < forward) & (puts > 0)), puts, calls)
    if vendor.any():
        decimal = np.where(vendor > _VENDOR_PERCENT_ABOVE, vendor / 100, vendor)
        cleaned = decimal.clip(_VENDOR_FLOOR, _VENDOR_CAP)[vendor > 0]
        source, vols = IvSource.VENDOR, np.interp(strikes, strikes[vendor > 0], cleaned)
    else:
        return Smile(np.full(len(strikes), default_vol), IvSource.DEFAULT.value)
    if not forward > 0:
        return Smile(vols, source.value)
    around = around_the_money(float(np.interp(forward, strikes, vols)) * math.sqrt(tau))
    at_money = _at_the_money(around, np.interp(around * forward, strikes, vols))
    return Smile(vols, source.value, NO_LABEL, 0, 0, *at_money)
