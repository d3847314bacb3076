"""Time as the variance that it brings: regular hours count for more than nights and weekends."""

from datetime import timedelta
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from undertow.analytics.numerics.jit import inline, kernel
from undertow.schemas.batches import Floats, Ints
from undertow.schemas.calendars import ALWAYS_OPEN, Calendar
from undertow.schemas.settings import Settings
from undertow.schemas.units import FOREVER, MINUTE, NEVER, YEAR


class Stretch(NamedTuple):
    """A session or a closure, through which the clock runs evenly."""

    start: int
    end: int
    pace: float  # trading days a nanosecond


class VarianceClock:
    """Counts in trading days. A full session is `session_share` of one, and a closure the rest.

    With no share, or no closures, it is the calendar's clock.
    """

    def __init__(self, calendar: Calendar, session_share: float | None) -> None:
        self._calendar, self._share = calendar, session_share
        self._last = Stretch(0, 0, 0.0)
        if session_share is None or calendar.name == ALWAYS_OPEN:
            self._last = Stretch(NEVER, FOREVER, calendar.sessions_a_year / YEAR)

    def stretch_at(self, instant: int) -> Stretch:
        found = self._last
        if not found.start <= instant < found.end:
            found = self._last = self._find(instant)
        return found

    def between(self, start: int, end: int) -> float:
        """0 if `end` is the earlier."""
        stretch = self.stretch_at(start)
        if end <= stretch.end:
            return max(end - start, 0) * stretch.pace
        return (stretch.end - start) * stretch.pace + _from_boundary(self, stretch.end, end)

    def until(self, start: int, ends: Ints) -> Floats:
        stretch = self.stretch_at(start)
        within, reaches_beyond = _within(start, ends, stretch.end, stretch.pace)
        if reaches_beyond:
            return within + _beyond(self, stretch.end, ends.tobytes())
        return within

    def _find(self, instant: int) -> Stretch:
        assert self._share is not None
        calendar = self._calendar
        session = calendar.session_open_or_next(instant)
        if session.open <= instant:
            pace = self._share * calendar.sessions_a_year / calendar.trading_year
            return Stretch(session.open, session.close, pace)
        closed = calendar.session_on_or_before(session.day - timedelta(days=1)).close
        return Stretch(closed, session.open, (1 - self._share) / (session.open - closed))


@kernel
def _within(start: int, ends: Ints, boundary: int, pace: float) -> tuple[Floats, bool]:
    days, reaches_beyond = np.empty(len(ends)), False
    for i in range(len(ends)):
        days[i] = (min(ends[i], boundary) - start) * pace
        reaches_beyond |= ends[i] > boundary
    return days, reaches_beyond


@lru_cache(maxsize=16_384)
def _from_boundary(clock: VarianceClock, start: int, end: int) -> float:
    total = 0.0
    while start < end:
        stretch = _stretch_from(clock, start)
        total += (min(stretch.end, end) - start) * stretch.pace
        start = stretch.end
    return total


@lru_cache(maxsize=32_768)
def _stretch_from(clock: VarianceClock, boundary: int) -> Stretch:
    return clock._find(boundary)


@lru_cache(maxsize=4096)
def _beyond(clock: VarianceClock, boundary: int, ends: bytes) -> Floats:
    later = np.frombuffer(ends, np.int64).tolist()
    return np.array([_from_boundary(clock, boundary, end) for end in later])


_shared = cache(VarianceClock)


def variance_clock(calendar: Calendar, settings: Settings) -> VarianceClock:
    return _shared(calendar, settings.session_variance if settings.clock == "variance" else None)


@inline
def share_left(left_then: float, left_now: float, now: int, expiry: int) -> float:
    """Of an expiry's total variance at `now`. As with tau, its last minute never runs out."""
    last_minute = MINUTE / max(expiry - now, MINUTE)
    return max(left_then / left_now, last_minute) if left_now > 0 else 1.0
