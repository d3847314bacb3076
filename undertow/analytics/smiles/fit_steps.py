"""The steps of a calibration before its smile is fitted and after, one kernel each.

An expiry with no earlier fit gives a blank row for it.
"""

import math
from typing import NamedTuple

import numpy as np

from undertow.analytics.book.freshness import Outlook, mark_stale, stamp_if_all_new
from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.pricing.forward import ENOUGH_PAIRS, parity_forward
from undertow.analytics.pricing.greeks import years_between
from undertow.analytics.smiles.ageing import moved_forward
from undertow.analytics.smiles.coverage import (
    cap_wings,
    covers_the_body,
    keep_stale_wings,
    screen_quotes,
)
from undertow.analytics.smiles.smile import Figures, Quotes
from undertow.analytics.volatility.model_free import model_free_variance
from undertow.schemas.batches import Floats, Records, Row
from undertow.schemas.labels import NO_LABEL, Caveat, ForwardSource, Gap, IvSource
from undertow.schemas.units import NEVER

_MANY_IMPOSSIBLE = 0.1  # of an expiry's quotes
_MOST_OF_A_CHAIN = 0.3  # leftovers for each other quote; a split may be followed by more strikes
_LEFTOVERS, _IMPOSSIBLE = Caveat.LEFTOVER_CONTRACTS.value, Caveat.IMPOSSIBLE_QUOTES.value
_THIN_STRIP = Gap.THIN_STRIP.value


class Earlier(NamedTuple):
    """The last calibration, and how the underlying's forwards go with its spot."""

    fit: Row
    origin: Row
    carry: Row
    in_coin: bool


@inline
def is_from_quotes(fit: Row) -> bool:
    return bool(NO_LABEL < fit.iv_source <= IvSource.STALE.value)


@kernel
def outlook_of(earlier: Earlier, vols: Floats, frame: Row, days_left: float) -> Outlook:
    """`vols` are that calibration's, at today's strikes."""
    fit, origin, carry, in_coin = earlier
    variances = np.zeros(len(vols))
    if fit.fit_ts == NEVER:
        return Outlook(variances, days_left, math.nan, 1.0, in_coin)
    years_a_day = years_between(origin.ts, fit.expiry) / origin.days_left
    for i in range(len(vols)):
        variances[i] = vols[i] * vols[i] * years_a_day
    per_level = moved_forward(fit, origin, frame, carry) / frame.level if carry.tied else math.nan
    return Outlook(variances, days_left, per_level, math.exp(-fit.rate * fit.tau), in_coin)


@kernel
def judge_quotes(
    strikes: Floats, book: Records, earlier: Earlier, vols: Floats, frame: Row, days_left: float
) -> None:
    if not stamp_if_all_new(book, frame.level, days_left, frame.fresh_from):
        mark_stale(strikes, book, outlook_of(earlier, vols, frame, days_left), frame)


@kernel
def _set_forward(
    row: Row, strikes: Floats, book: Records, earlier: Earlier, frame: Row
) -> tuple[bool, float]:
    """By parity; else the last such forward, moved with spot; else spot and carry.

    Returns whether this frame's quotes gave it, and the level that it goes with.
    """
    fit, origin, carry, in_coin = earlier
    growth = math.exp((row.rate - carry.dividend_yield) * row.tau * carry.drifts)
    carried, discount = (frame.spot - row.dividends) * growth, math.exp(-row.rate * row.tau)
    parity = parity_forward(strikes, book, discount, in_coin, NEVER, carried)
    row.forward, row.forward_source = parity.forward, ForwardSource.PARITY
    thinned = parity.passed_over > 0 and parity.pairs < ENOUGH_PAIRS
    if thinned and fit.forward_source == ForwardSource.PARITY.value:
        row.forward = moved_forward(fit, origin, frame, carry)
        return False, frame.level
    if math.isnan(parity.forward):
        row.forward, row.forward_source = carried, ForwardSource.CARRY
    row.forward_low, row.forward_high = parity.low, parity.high
    row.forward_dispersion, row.forward_feasibility = parity.dispersion, parity.feasibility
    return parity.forward > 0, parity.level if parity.level > 0 else frame.level


@inline
def _undiscount(row: Row, in_coin: bool) -> float:
    return float(row.forward if in_coin else 1 / math.exp(-row.rate * row.tau))


@kernel
def open_fit(
    row: Row,
    origin: Row,
    terms: tuple[int, float, float, float, float],
    strikes: Floats,
    book: Records,
    earlier: Earlier,
    frame: Row,
) -> tuple[tuple[Floats, Floats, Floats, Floats], bool, bool]:
    """Fill what does not rest on the smile. `terms` are the expiry, tau, rate, days and dividends.

    Returns the `Quotes`, whether they are enough to fit, and whether any others have gone stale.
    """
    row.expiry, row.tau, row.rate, origin.days_left, row.dividends = terms
    row.fit_ts = origin.ts = frame.ts
    by_parity, level = _set_forward(row, strikes, book, earlier, frame)
    origin.forward_level, origin.level, origin.forward = level, level, row.forward
    quotes, counts, one_wing, origin.spread = screen_quotes(
        strikes, book, row.forward, row.tau, _undiscount(row, earlier.in_coin), frame, by_parity
    )
    fresh, stale, impossible, leftover = counts[0], counts[1], counts[2], counts[3]
    row.warnings = _LEFTOVERS * (leftover > 0)
    row.warnings |= _IMPOSSIBLE * (impossible > _MANY_IMPOSSIBLE * (fresh + impossible))
    origin.after_split = leftover > _MOST_OF_A_CHAIN * (fresh + stale)

    has_smile, can_fit = is_from_quotes(earlier.fit), len(quotes.strikes) > 0
    # One far wing says less about the rest of the smile than an older or a vendor's smile does.
    if one_wing:
        for contract in book.ravel():
            can_fit &= not has_smile and contract.vendor_iv == 0
    if can_fit and has_smile and stale:
        can_fit = covers_the_body(strikes, book, quotes, row.forward, earlier.origin.total_vol)
    return (quotes[0], quotes[1], quotes[2], quotes[3]), can_fit, stale > 0


@kernel
def record_figures(row: Row, figures: Figures) -> None:
    row.iv_source, row.smile, row.n_fitted, row.n_in_spread = figures[:4]
    row.atm_iv, row.skew, row.curvature = figures[4:]


@kernel
def close_fit(
    row: Row,
    strikes: Floats,
    book: Records,
    earlier: Earlier,
    frame: Row,
    quotes: Quotes,
    vols: Floats,
    stale_vols: Floats,
) -> None:
    """Mend the wings of `vols`, and price the strip. `stale_vols` are empty with no stale quote."""
    forward, undiscount, fit = row.forward, _undiscount(row, earlier.in_coin), earlier.fit
    cap_wings(strikes, book, quotes.strikes, forward, undiscount, row.tau, vols)
    span = quotes.strikes[0] * forward, quotes.strikes[-1] * forward
    if len(stale_vols) and is_from_quotes(fit):
        span = keep_stale_wings(strikes, book, quotes, forward, vols, stale_vols)
    variance = model_free_variance(strikes, book, vols, span, forward, row.tau, undiscount)
    row.mf_iv = math.sqrt(variance)
    had_a_strip = fit.fit_ts >= frame.fresh_from and (fit.mf_iv > 0 or fit.null_reasons != 0)
    if math.isnan(variance) and is_from_quotes(fit) and had_a_strip:
        row.null_reasons = _THIN_STRIP
