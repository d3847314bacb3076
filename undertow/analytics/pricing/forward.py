"""The forward that put-call parity implies."""

import math
from typing import NamedTuple

import numpy as np

from undertow.analytics.numerics.jit import inline, kernel
from undertow.schemas.batches import Floats, Records
from undertow.schemas.labels import CALL, PUT, QuoteStatus

# Further from the money, quotes go stale and early exercise counts for more.
_PAIRS = 11
ENOUGH_PAIRS = 3  # to prefer to a forward from more pairs that have since gone stale
_OTHER_SCALE = 0.4  # in logs; a forward this far from the expected one is from before a split


class Parity(NamedTuple):
    forward: float
    low: float  # the bounds that the pairs' bids and asks allow, as weighted medians
    high: float
    dispersion: float  # interquartile range of the pairs' forwards, over the forward
    feasibility: float  # share of the pairs whose bounds hold the forward
    level: float  # the frames' level as the pairs were quoted
    pairs: int  # that are fresh
    passed_over: int  # that are not


@inline
def is_two_sided(bid: float, ask: float) -> bool:
    return 0 < bid <= ask


@kernel
def smallest_first(values: Floats, count: int) -> Records:
    """Indices of the `count` smallest values, in order. For small counts."""
    order = np.empty(count + 1, np.int64)
    held = 0
    for i in range(len(values)):
        slot = held
        while slot > 0 and values[i] < values[order[slot - 1]]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = i
        held = min(held + 1, count)
    return order[:held]


@kernel
def _weighted_quantile(values: Floats, weights: Floats, share: float) -> float:
    wanted, passed = share * weights.sum(), 0.0
    for i in smallest_first(values, len(values)):
        passed += weights[i]
        if passed >= wanted:
            return float(values[i])
    return math.nan


@inline
def _forward_at(strike: float, call_less_put: float, discount: float, in_coin: bool) -> float:
    return strike / (1 - call_less_put) if in_coin else strike + call_less_put / discount


@kernel
def _fresh_pairs(
    strikes: Floats, contracts: Records, discount: float, in_coin: bool, since: int, expected: float
) -> tuple[Floats, int, int]:
    """|call - put| by strike, infinite where there is no pair to use; and `Parity`'s counts."""
    gaps, far = np.full(len(strikes), math.inf), np.zeros(len(strikes), np.bool_)
    lowest, highest = expected * math.exp(-_OTHER_SCALE), expected * math.exp(_OTHER_SCALE)
    usable = passed_over = 0
    for i in range(len(strikes)):
        call, put = contracts[i, CALL], contracts[i, PUT]
        gap = 0.5 * (call.bid + call.ask - put.bid - put.ask) - (call.premium - put.premium)
        own = _forward_at(strikes[i], gap, discount, in_coin)
        paired = is_two_sided(call.bid, call.ask) and is_two_sided(put.bid, put.ask)
        if not (paired and 0 < own < math.inf):
            continue
        fresh = max(call.status, put.status) == QuoteStatus.FRESH.value
        if fresh and min(call.changed_ts, put.changed_ts) >= since:
            gaps[i], far[i] = abs(gap), own < lowest or own > highest
            usable += 1
        else:
            passed_over += 1
    strays = int(np.count_nonzero(far))
    if usable - strays >= 2:
        for i in range(len(strikes)):
            gaps[i] = math.inf if far[i] else gaps[i]
        usable -= strays
    return gaps, usable, passed_over


@kernel
def parity_forward(
    strikes: Floats, contracts: Records, discount: float, in_coin: bool, since: int, expected: float
) -> Parity:
    """The median over the fresh pairs nearest the money, weighted by 1/spread. NaN with none.

    Quotes that last changed before `since` are passed over. So are pairs far from the `expected`
    forward, which may be NaN, as long as two are not.
    """
    gaps, usable, passed_over = _fresh_pairs(strikes, contracts, discount, in_coin, since, expected)
    count, level = min(usable, _PAIRS), 0.0
    if count == 0:
        return Parity(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, 0, passed_over)
    mids, lows, highs, weights = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for slot, i in enumerate(smallest_first(gaps, count)):
        call, put = contracts[i, CALL], contracts[i, PUT]
        early = call.premium - put.premium
        least, most = call.bid - put.ask - early, call.ask - put.bid - early
        mids[slot] = _forward_at(strikes[i], 0.5 * (least + most), discount, in_coin)
        lows[slot] = _forward_at(strikes[i], least, discount, in_coin)
        highs[slot] = _forward_at(strikes[i], most, discount, in_coin)
        weights[slot] = 1 / max(most - least, 1e-9)
        # The dearer leg has the more delta, and so says more about when the pair was true.
        lead = call.ask / (call.ask + put.ask)
        level += (lead * call.quote_level + (1 - lead) * put.quote_level) * weights[slot]
    forward = _weighted_quantile(mids, weights, 0.5)
    even, feasible = np.empty(count), 0
    for slot in range(count):
        even[slot] = 1.0
        feasible += lows[slot] <= forward <= highs[slot]
    return Parity(
        forward,
        _weighted_quantile(lows, weights, 0.5),
        _weighted_quantile(highs, weights, 0.5),
        (_weighted_quantile(mids, even, 0.75) - _weighted_quantile(mids, even, 0.25)) / forward,
        feasible / count,
        level / weights.sum(),
        usable,
        passed_over,
    )
