"""Whether an expiry's fresh quotes agree with each other, and are enough to fit."""

import math

import numpy as np

from undertow.analytics.book.freshness import LEAST_SPREAD, mark_impossible, standing_quotes
from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.numerics.special import normal_pdf
from undertow.analytics.pricing.black import implied_total_vol, time_value
from undertow.analytics.pricing.greeks import black_d1
from undertow.analytics.smiles.smile import Quotes, only_a_wing, usable_quotes
from undertow.schemas.batches import Floats, Ints, Records, Row
from undertow.schemas.labels import CALL, PUT, QuoteStatus

_WILD = 1.3  # times both neighbours' vols, or less than one over this
_SMOOTH = 1.15  # neighbours further apart than this leave room for a sharp trough between them
_BODY = 2.0  # total vols either side of the forward
_LEAST_FRESH_SHARE = 1 / 3  # of the body's quotes, on each side


@kernel
def _is_wild(quotes: Quotes, i: int) -> bool:
    vols, last = quotes.total_vols, len(quotes.strikes) - 1
    left, right = i - 1 if i else 1, i + 1 if i < last else last - 1
    low, high = min(vols[left], vols[right]), max(vols[left], vols[right])
    if vols[i] > _WILD * high:
        nearest = high
        # A wing's vol can rise steeply, but its price cannot rise at all.
        if left == right and quotes.mids[i] <= quotes.mids[left] + quotes.half_spreads[left]:
            return False
    elif vols[i] * _WILD < low and 1 < i < last - 1:
        nearest = low
        outer = vols[i - 2], vols[i + 2]
        if max(high, *outer) > _SMOOTH * _SMOOTH * min(low, *outer):
            return False
    else:
        return False
    vega = normal_pdf(black_d1(1.0, quotes.strikes[i], max(vols[i], nearest)))
    return bool(abs(vols[i] - nearest) * vega > 4 * quotes.half_spreads[i])


@kernel
def _mark_outliers(strikes: Floats, book: Records, quotes: Quotes, forward: float) -> bool:
    """Rule out the quotes that are wildly off their neighbours. Returns whether any is."""
    found, row, vols = False, 0, quotes.total_vols
    for i in range(len(vols) if len(vols) > 3 else 0):
        beside = vols[i - 1 if i else 1]
        if max(vols[i], beside) > _WILD * min(vols[i], beside) and _is_wild(quotes, i):
            while strikes[row] / forward < quotes.strikes[i]:
                row += 1
            kind = PUT if strikes[row] < forward else CALL
            outer = book[row, kind]
            fitted = outer.status == QuoteStatus.FRESH.value and outer.bid > 0
            book[row, kind if fitted else 1 - kind].status, found = QuoteStatus.IMPOSSIBLE, True
    return found


@kernel
def screen_quotes(
    strikes: Floats,
    book: Records,
    forward: float,
    tau: float,
    undiscount: float,
    frame: Row,
    neighbours_quoted: bool,
) -> tuple[Quotes, Ints, bool, float]:
    """Rule out what cannot be true. Returns the quotes left to fit, the count of each status,
    whether those quotes are only a far wing, and their spread near the money."""
    if forward > 0:
        mark_impossible(strikes, book, forward, tau, undiscount, frame, neighbours_quoted)
    bids, asks, counts = standing_quotes(book)
    quotes = usable_quotes(strikes, bids, asks, forward, undiscount)
    if _mark_outliers(strikes, book, quotes, forward):
        bids, asks, counts = standing_quotes(book)
        quotes = usable_quotes(strikes, bids, asks, forward, undiscount)
    if len(quotes.strikes) == 0:
        return quotes, counts, False, math.inf
    above = np.searchsorted(quotes.strikes, 1.0)
    spread = 2 * quotes.half_spreads[max(above - 2, 0) : above + 2].mean()
    return quotes, counts, only_a_wing(quotes), max(spread, LEAST_SPREAD)


@inline
def _went_stale(book: Records, row: int, below: bool) -> bool:
    contract = book[row, PUT if below else CALL]
    return bool(contract.status == QuoteStatus.STALE.value and contract.bid > 0)


@kernel
def covers_the_body(
    strikes: Floats, book: Records, quotes: Quotes, forward: float, total_vol: float
) -> bool:
    """False if, on either side of the forward, most of the quotes near it have gone stale."""
    fresh, stale, at = np.zeros(2), np.zeros(2), 0
    for i, strike in enumerate(strikes):
        while at < len(quotes.strikes) and quotes.strikes[at] < strike / forward:
            at += 1
        below = strike < forward
        inner = min(i + 1, len(strikes) - 1) if below else max(i - 1, 0)
        innermost = (strikes[inner] < forward) != below
        if innermost or abs(math.log(strike / forward)) < _BODY * total_vol:
            usable = at < len(quotes.strikes) and quotes.strikes[at] == strike / forward
            fresh[int(below)] += usable
            stale[int(below)] += not usable and _went_stale(book, i, below)
    if stale.sum() and fresh.sum() < 3:
        return False
    return bool((fresh >= _LEAST_FRESH_SHARE * (fresh + stale)).all())


@kernel
def keep_stale_wings(
    strikes: Floats, book: Records, quotes: Quotes, forward: float, vols: Floats, before: Floats
) -> tuple[float, float]:
    """Where a wing's quotes have gone stale, give `vols` the shape that it had `before`.

    Returns the lowest and highest strike that quotes, fresh or stale, have shaped.
    """
    first = last = 0
    for i, strike in enumerate(strikes):
        first = i if strike / forward <= quotes.strikes[0] else first
        last = i if strike / forward <= quotes.strikes[-1] else last
    lowest, highest = first, last
    for i in range(len(strikes)):
        if _went_stale(book, i, strikes[i] < forward):
            lowest, highest = min(lowest, i), max(highest, i)
    low_scale, high_scale = vols[first] / before[first], vols[last] / before[last]
    for i in range(first if lowest < first else 0):
        vols[i] = before[i] * low_scale
    for i in range(last + 1, len(vols) if highest > last else 0):
        vols[i] = before[i] * high_scale
    return strikes[lowest], strikes[highest]


@kernel
def cap_wings(
    strikes: Floats,
    book: Records,
    fitted: Floats,
    forward: float,
    undiscount: float,
    tau: float,
    vols: Floats,
) -> None:
    """If `vols` price the first option with no bid above its ask, lower the wing from there.

    Minutes from expiry that option is the next strike out, and has much of the gamma. Further
    out it has none, and a kink would only cost the smile its convexity. `fitted` holds the
    quotes' strikes over the forward.
    """
    for kind in range(2):
        i, step = (0, 1) if kind == CALL else (len(strikes) - 1, -1)
        edge = max(fitted[-1], 1.0) if kind == CALL else min(fitted[0], 1.0)
        while 0 <= i < len(strikes) and step * (strikes[i] / forward - edge) <= 0:
            i += step
        if not 0 <= i < len(strikes):
            continue
        contract = book[i, kind]
        if not (contract.status == QuoteStatus.FRESH.value and contract.bid == 0 < contract.ask):
            continue
        ask, total_vol = contract.ask * undiscount, vols[i] * math.sqrt(tau)
        near = abs(math.log(strikes[i] / forward)) < _BODY * total_vol
        if near and time_value(forward, strikes[i], total_vol) > ask:
            at_mid = implied_total_vol(forward, np.full(1, strikes[i]), np.full(1, 0.5 * ask))[0]
            wing = vols[i:] if kind == CALL else vols[: i + 1]
            wing *= at_mid / math.sqrt(tau) / vols[i]
