"""One underlying's past in a store, as a close for each trading day."""

from collections.abc import Callable, Iterable
from datetime import date, datetime, time, timedelta
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa

from undertow.analytics.volatility.daily_vol import EARLIEST_CLOSE
from undertow.research.findings import Section, Table, listed
from undertow.schemas.calendars import Session
from undertow.schemas.errors import UndertowError, did_you_mean
from undertow.schemas.instruments import Instruments
from undertow.schemas.labels import CAVEAT_MESSAGES, Caveat
from undertow.schemas.results import CONTRACTS, EXPIRIES, UNDERLYINGS
from undertow.schemas.settings import Settings
from undertow.schemas.units import to_datetime
from undertow.store.client import connect
from undertow.store.older import lending_columns

Query = Callable[[str], pa.Table]

_MOST_REASONS = 3
_COPY_SHARE = 0.99  # of quotes unchanged; a real day moves far more than the rest
_COPY_MOVE = 1e-3  # of spot; an implied spot drifts with carry even on a copy


def literal(value: str | datetime) -> str:
    if isinstance(value, datetime):
        return f"TIMESTAMPTZ '{value.isoformat()}'"
    return str(duckdb.ConstantExpression(value))


class History:
    """`closes` has the `underlyings` row of each usable day, indexed by `day`, with:

    - `session`: a count of the exchange's trading days, so that a gap shows as a step above 1
    - `previous`: the time of the close before, or NaT
    - `move`: spot's return since the session before, or NaN if that one is missing
    """

    def __init__(
        self,
        query: Query,
        instruments: Instruments,
        underlying: str | None = None,
        first: date = date.min,
        last: date = date.max,
    ) -> None:
        self._query = query
        self.underlying = _choose(query, underlying)
        self.instrument = instruments[self.underlying]
        self._exchange = self.instrument.exchange
        self._issues: list[tuple[date, str, str]] = []
        self.scope = f"underlying = {literal(self.underlying)}"
        if first > date(1970, 1, 1):
            self.scope += f" AND ts >= {literal(self._midnight(first))}"
        if last < date(2200, 1, 1):
            self.scope += f" AND ts < {literal(self._midnight(last + timedelta(days=1)))}"

        frames = self.rows(f"""
            FROM underlyings SEMI JOIN (SELECT DISTINCT ts FROM contracts WHERE {self.scope})
            USING (ts) WHERE {self.scope} ORDER BY ts
        """)
        if frames.empty:
            raise UndertowError(f"the store has no contracts of {self.underlying} on those days")
        closes = self._without_copies(self._nearest_the_close(frames))
        sessions = self._sessions(frames["ts"])
        closes["session"] = [sessions.index(day) for day in closes.index]
        closes["previous"] = closes["ts"].shift()
        closes["move"] = closes["spot"].pct_change().where(closes["session"].diff() == 1)
        if futures := instruments.futures(self.underlying):  # a roll is no move
            fronts = closes["ts"].map(lambda ts: futures.front(ts.value))
            closes["move"] = closes["move"].where(fronts == fronts.shift())
        self.closes, self.sessions = closes, sessions
        self.hours = [session for day in sessions if (session := self._exchange.session(day))]
        self._warnings = sorted({name for names in frames["warnings"] for name in names})

    def rows(self, sql: str) -> pd.DataFrame:
        return self._query(sql).to_pandas()

    def at(self, ts: datetime) -> str:
        """A condition that picks one frame."""
        return f"underlying = {literal(self.underlying)} AND ts = {literal(ts)}"

    def during(self, day: date) -> str:
        """A condition that picks one day at the exchange."""
        return f"{self.scope} AND ts >= {literal(self._midnight(day))} AND ts < {self.end_of(day)}"

    def end_of(self, day: date) -> str:
        return literal(self._midnight(day + timedelta(days=1)))

    def regular_hours(self, session: Session) -> str:
        opens, closes = (literal(to_datetime(bell)) for bell in (session.open, session.close))
        return f"{self.scope} AND ts BETWEEN {opens} AND {closes}"

    def by_session(self, values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        """With an empty row for each missing day, so that a shift never reaches across one."""
        return values.reindex(self.sessions)

    def chain(self, day: date) -> pd.DataFrame:
        """The contracts at a close, by symbol, with their expiry's figures.

        The flow keeps a vanished contract's last quote until expiry. Such a quote is `stale`: the
        same as at the close before, while the smile has left it behind or was not fitted again.
        `offered` is any other market that has an ask and is not crossed; `quoted` has a bid too.
        `volume` counts prints, and `day_volume` a snapshot's own figure too.
        """
        close = self.closes.loc[day]
        before = "false" if pd.isna(close["previous"]) else self.at(close["previous"])
        chain = self.rows(f"""
            SELECT *, coalesce(ask > 0 AND ask >= bid AND NOT stale, false) AS offered,
                offered AND bid > 0 AS quoted
            FROM (
                SELECT c.*, e.* EXCLUDE (expiry), (c.bid + c.ask) / 2 AS mid,
                    coalesce(printed.size, 0) AS volume,
                    coalesce(c.bid = coalesce(old.bid, 0) AND c.ask = old.ask AND (
                        e.fit_ts < {literal(self._midnight(day))}
                        OR c.fit_price NOT BETWEEN c.bid AND c.ask
                    ), false) AS stale
                FROM (
                    SELECT symbol, expiry, strike, kind, multiplier, coalesce(bid, 0) AS bid, ask,
                        iv, bid_iv, ask_iv, fit_iv, fit_price, dealer_position,
                        exercise::TEXT AS exercise,
                        coalesce(exercise_premium, 0) AS exercise_premium,
                        delta, gamma, vega, vanna, volga, vex, volume AS day_volume
                    FROM contracts WHERE {self.at(close["ts"])}
                ) c
                JOIN (
                    SELECT expiry, tau, rate, forward, forward_source, forward_feasibility,
                        iv_source, fit_ts, atm_iv, skew, daily_rv, ex_dividend, next_dividend
                    FROM expiries WHERE {self.at(close["ts"])}
                ) e USING (expiry)
                LEFT JOIN (
                    SELECT symbol, sum(size) AS size FROM trades
                    WHERE underlying = {literal(self.underlying)}
                        AND ts BETWEEN {literal(self._midnight(day))} AND {literal(close["ts"])}
                    GROUP BY symbol
                ) printed USING (symbol)
                LEFT JOIN (SELECT symbol, bid, ask FROM contracts WHERE {before}) old USING (symbol)
            ) ORDER BY expiry, strike, kind
        """)
        return chain.set_index("symbol")

    def coverage(self) -> Section:
        explained = {day for day, _, _ in self._issues}
        missing = [d for d in self.sessions if d not in self.closes.index and d not in explained]
        issues = self._issues + [(day, "missing", "not filled in") for day in missing]
        rows = pd.DataFrame(sorted(issues), columns=["day", "problem", "handling"])
        counts = {
            "trading_days": len(self.sessions),
            "usable_closes": len(self.closes),
            "one_day_returns": int(self.closes["move"].count()),
        }
        section = Section("Data", [Table("coverage", "Days", pd.DataFrame([counts]))])
        section.cautions += [
            f"Warning on some frames: {CAVEAT_MESSAGES[Caveat[name.upper()]]}."
            for name in self._warnings
        ]
        section.cautions += [
            f"{str(problem).capitalize()}: {listed(group['day'])} ({handling})."
            for (problem, handling), group in rows.groupby(["problem", "handling"])
        ]
        section.cautions += self._refusals()
        section.tables.append(Table("data_problems", "Problems", rows, file_only=True))
        return section

    def title(self, subject: str) -> str:
        days = self.closes.index if len(self.closes) else self.sessions
        span = f", {days[0]} to {days[-1]}" if len(days) else ""
        return f"{subject}: {self.underlying}{span}"

    def _midnight(self, day: date) -> datetime:
        return to_datetime(self._exchange.instant(day, time()))

    def _dates(self, times: pd.Series) -> pd.Series:
        return times.dt.tz_convert(self._exchange.zone).dt.date

    def _sessions(self, times: pd.Series) -> list[date]:
        dates = self._dates(times)
        days: Iterable[date] = pd.date_range(dates.min(), dates.max()).date
        return [day for day in days if self._exchange.session(day)]

    def _nearest_the_close(self, frames: pd.DataFrame) -> pd.DataFrame:
        frames = frames.assign(day=self._dates(frames["ts"]))
        chosen = []
        for day, own in frames.groupby("day"):
            priced = own[own["spot"] > 0]
            if not (session := self._exchange.session(day)):
                self._issues.append((day, "not a trading day", "left out"))
            elif priced.empty:
                self._issues.append((day, "no spot", "left out"))
            else:
                instants = priced["ts"].dt.as_unit("ns").astype(np.int64)
                distance = (instants - self.instrument.options_close(session)).abs()
                chosen.append(distance.idxmin())
                if distance.min() > EARLIEST_CLOSE:
                    self._issues.append((day, "no frame near the close", "the nearest is used"))
        return frames.loc[chosen].set_index("day")

    def _without_copies(self, closes: pd.DataFrame) -> pd.DataFrame:
        before = closes["ts"].shift()
        copies = []
        for day in closes.index[closes["spot"].pct_change().abs() < _COPY_MOVE]:
            share = self.rows(f"""
                SELECT avg((new.ask = old.ask AND new.bid IS NOT DISTINCT FROM old.bid)::INT) AS x
                FROM (FROM contracts WHERE {self.at(closes["ts"][day])}) new
                JOIN (FROM contracts WHERE {self.at(before[day])}) old USING (symbol)
            """)["x"][0]
            if share >= _COPY_SHARE:
                copies.append(day)
                self._issues.append((day, "the same quotes as the day before", "left out"))
        return closes.drop(copies)

    def _refusals(self) -> list[str]:
        """A file's rows that are dated on a holiday are among these, with no time or underlying."""
        refused = self.rows(f"""
            SELECT reason, count(*) AS n, list(DISTINCT parse_filename(split_part(record, ': ', 1)))
                FILTER (origin LIKE 'chain row%' AND record LIKE '%: %|%') AS files
            FROM rejects WHERE underlying IS NULL OR ts IS NULL OR ({self.scope})
            GROUP BY reason ORDER BY n DESC, reason
        """)
        lines = [
            f"{row.n:,} records never reached the store: {row.reason}"
            + ("." if row.files is None else f" ({listed(sorted(row.files))}).")
            for row in refused.head(_MOST_REASONS).itertuples()
        ]
        if others := refused["n"][_MOST_REASONS:].sum():
            lines.append(f"{others:,} more were refused for other reasons; see `rejects`.")
        return lines


def open_history(
    db: Path, settings: Settings, underlying: str | None, first: date, last: date
) -> History:
    query = connect(db, settings=settings).sql
    lend = lending_columns(query, (UNDERLYINGS, EXPIRIES, CONTRACTS))
    return History(lambda sql: query(lend(sql)), settings.instrument_table, underlying, first, last)


def _choose(query: Query, wanted: str | None) -> str:
    found = query("SELECT DISTINCT underlying FROM underlyings ORDER BY 1")
    names: list[str] = found["underlying"].to_pylist()
    if not names:
        raise UndertowError("the store has no frames; fill it with `undertow replay`")
    if wanted is None:
        if len(names) > 1:
            raise UndertowError(f"the store has {listed(names)}; choose one with --underlying")
        return names[0]
    if wanted.upper() not in names:
        hint = did_you_mean(wanted.upper(), names) or f"; it has {listed(names)}"
        raise UndertowError(f"the store has no underlying {wanted!r}{hint}")
    return wanted.upper()
