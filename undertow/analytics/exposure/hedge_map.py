"""The `hedge_map` table: the whole book repriced over price, and over time to the close.

Every underlying has the same moves and times, so that the maps of a combined book add up.
"""

import math

import numpy as np

from undertow.analytics.book.chain import Marked
from undertow.analytics.exposure.american_book import premium_grid
from undertow.analytics.exposure.map_repricing import repriced_grid
from undertow.analytics.exposure.repricing import Ahead
from undertow.analytics.pricing.variance_clock import VarianceClock
from undertow.schemas.batches import Floats, Ints, Records, Row
from undertow.schemas.instruments import Instrument
from undertow.schemas.results import HEDGE_MAP
from undertow.schemas.units import MINUTE

# Out to 10% each way. Steps are 0.025% at spot, for an expiry's last minutes, and 0.09% at 1%.
_MOVES = (0.1 * np.sinh(np.arange(-48, 49) * (4.25 / 48)) / math.sinh(4.25)).round(6)
_AT_SPOT = len(_MOVES) // 2
# Before a close or a settlement. Gamma gathers at the strikes ever faster as it nears.
_COUNTDOWN = MINUTE * np.array([0, 2, 5, 10, 15, 20, 30, 45, 60, 90, *range(120, 1441, 60)])
# With this many horizons still to run, a cell is a parabola in time to within 0.1%.
_SMOOTH_BEYOND = 5


def map_rows(total: Row, chain: Marked, clock: VarianceClock, instrument: Instrument) -> Records:
    """No rows for a book whose exposures are unknown."""
    if math.isnan(total["gex"]):
        return HEDGE_MAP.blank(0)
    now, close = int(total["ts"]), int(total["charm_until"])
    opens = max(now, instrument.exchange.session_open_or_next(now).open)
    times = _times(now, opens, close, chain.layout.expiries)
    delta, slope = instrument.multiplier * _repriced(chain, clock, times, opens)
    prices = chain.spot * (1 + _MOVES)

    rows = HEDGE_MAP.blank(delta.size)
    cells = rows.reshape(delta.shape)
    for name in ("underlying", "ts", "warnings"):
        cells[name] = total[name]
    cells["at"], cells["move"], cells["price"] = times[:, None], _MOVES, prices
    cells["gex"] = 0.01 * prices * slope
    cells["charm_hedge"] = prices * (delta[0] - delta)
    cells["hedge"] = prices * (delta[0, _AT_SPOT] - delta)
    return rows


def _times(now: int, opens: int, close: int, expiries: Ints) -> Ints:
    """A minute after a settlement is one too, since the book's gamma steps down there."""
    settling = expiries[expiries < close - MINUTE]
    marks = np.append(np.append(settling, close)[:, None] - _COUNTDOWN, settling + MINUTE)
    return np.unique(np.append(marks[marks > opens], [now, opens]))


def _repriced(chain: Marked, clock: VarianceClock, times: Ints, opens: int) -> Floats:
    """Far expiries, which are most of an index's book, are repriced at only three of the times."""
    now, close = int(times[0]), int(times[-1])
    book = (chain.expiries, chain.layout.starts, chain.strikes, chain.days_left, chain.spot)

    def of(expiries: Records, at: Ints) -> Floats:
        chosen = np.flatnonzero(expiries & ~np.isnan(chain.expiries["gex"]))
        wanted = chosen, _MOVES, Ahead(at, clock.until(now, at))
        grid = repriced_grid(*book, *wanted)
        return grid + premium_grid(chain, *wanted) if chain.american else grid

    far = chain.days_left > _SMOOTH_BEYOND * clock.between(now, close)
    grid, night = of(~far, times), int(now < opens)
    # Both clocks run evenly from the open, so the parabola starts there.
    nodes = of(far, np.array([now] * night + [opens, (opens + close) // 2, close]))
    start, middle, end = (nodes[:, None, night + node] for node in range(3))
    share = ((times[night:] - opens) / (close - opens))[:, None]
    bulge = 4 * (middle - start) - 2 * (end - start)
    grid[:, :night] += nodes[:, :night]
    grid[:, night:] += start + share * (end - start + (1 - share) * bulge)
    return grid
