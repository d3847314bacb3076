"""Everything that is kept for one expiry of one underlying."""

import math
from collections.abc import Callable
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from undertow.analytics.book import trade_ids
from undertow.analytics.book.basis import Basis
from undertow.analytics.book.contracts import (
    CONTRACT,
    apply_notes,
    apply_open_interest,
    apply_quotes,
    empty_book,
    with_strikes_of,
)
from undertow.analytics.book.freshness import Outlook
from undertow.analytics.book.id_log import IdLog
from undertow.analytics.book.parity_gaps import ParityGaps, parity_gaps
from undertow.analytics.book.positions import position_rule, strike_rows
from undertow.analytics.book.pre_trade_price import NO_SMILE, StandingSmile
from undertow.analytics.book.prints import Prints, apply_with_trades, terms_of
from undertow.analytics.book.reports import Reports
from undertow.analytics.book.spot import Witness
from undertow.analytics.pricing.discounting import Discounting
from undertow.analytics.pricing.dividends import Dividends
from undertow.analytics.pricing.forward import ENOUGH_PAIRS, parity_forward
from undertow.analytics.pricing.premium_table import PremiumTable
from undertow.analytics.smiles.calibration import Calibration, Calibrator
from undertow.analytics.smiles.smile import Parameters
from undertow.schemas.batches import Events, Floats, Ints, Records, Row, pack, unpack
from undertow.schemas.labels import CALL, Caveat, IvSource, QuoteStatus, TradeFlag
from undertow.schemas.results import TRADES
from undertow.schemas.settings import Settings
from undertow.schemas.tables import widened
from undertow.schemas.units import DAY, NEVER

_LEFTOVERS_KEPT = 7  # days; a quote or figure within them brings a contract back whole


class Slice(NamedTuple):
    """One expiry as it stood after a frame: all that is needed to value it at any spot."""

    expiry: int
    day: int  # the day that its volumes belong to
    stem: bytes  # how its symbols start, such as the root and YYMMDD
    traded: bool  # in that frame
    summary: Records
    origin: Records
    strikes: Records
    listing: int  # differs whenever the strikes do
    parameters: Parameters = ()
    table: PremiumTable | None = None


class ExpiryState:
    """For each frame with events: `apply` them, then `refit` once spot is settled, then `slice`."""

    def __init__(
        self,
        underlying: str,
        expiry: int,
        settings: Settings,
        discounting: Discounting,
        dividends: Dividends,
        id_log: IdLog,
        saved: dict[str, Any] | None = None,
    ) -> None:
        self._underlying, self.expiry, self._settings = underlying, expiry, settings
        self._instrument = settings.instrument_table[underlying]
        self._position_rule = position_rule(settings)
        self._terms = terms_of(settings, self._instrument)
        saved = saved or {}
        self._strikes: Floats = saved.get("strikes", np.zeros(0))
        self._book: Records = unpack(saved.get("book", empty_book())).reshape(-1, 2)
        self._reports: Reports | None = None
        if settings.positioning == "reported":
            self._reports = Reports(self._position_rule.counts_trades, saved.get("reports", {}))
        if self._book.dtype != CONTRACT:
            self._book = widened(self._book, empty_book(len(self._strikes)))
        self._id_log = id_log
        self._ledger, self._ledger_entries = (
            id_log.restore(expiry, saved) if saved else (trade_ids.empty_ledger(), 0)
        )
        self._day: int = saved.get("day", NEVER)
        self._stem: bytes = saved.get("stem", b"")
        self._calibrator = Calibrator(
            expiry, self._instrument, settings, discounting, dividends, saved
        )
        if self.fit:  # the same array, which is how a fit is known to be of these strikes
            self._strikes = self.fit.strikes
        self.basis = Basis(*saved.get("basis", ()))
        self.requoted = self._traded = False  # since the last `refit`, and the last `slice`

    @property
    def fit(self) -> Calibration | None:
        return self._calibrator.latest

    def apply(self, frame: Row, events: Events) -> Prints | None:
        if frame["day"] != self._day:
            self._start_day(int(frame["day"]))
        if not self._stem:
            self._learn_series(events)
        self._strikes, self._book = with_strikes_of(events, self._strikes, self._book)
        if len(events.trades):
            quotes_kept, prints = self._apply_with_trades(frame, events)
        else:
            if len(events.open_interest):
                of_figures = frame["utc_offset"], self._terms.figure_moves_with_trades
                apply_open_interest(self._strikes, self._book, events.open_interest, *of_figures)
            quotes_kept, prints = apply_quotes(self._strikes, self._book, events.quotes), None
        if self._reports:
            self._reports.apply(events.open_interest, prints)
        self.requoted |= quotes_kept > 0 or (len(events.open_interest) > 0 and self._has_leftovers)
        return prints

    def date_quotes(self, frame: Row, before: int, levels_at: Callable[[Ints], Floats]) -> None:
        """Stamp the new quotes from `before` with the level of their own time."""
        book = self._book
        older = np.isnan(book["quote_level"]) & (book["changed_ts"] < before) & (book["ask"] > 0)
        book["quote_level"][older] = levels_at(book["changed_ts"][older])
        book["quote_days_left"][older] = self._calibrator.days_left(frame)

    def note(self, frame: Row, notes: Records) -> Records:
        """Returns the refusals that none of its contracts can carry."""
        return notes.compress(apply_notes(self._strikes, self._book, notes, frame))

    def witness(self, frame: Row, since: int, expected: float) -> Witness | None:
        """Spot less carry, by the pairs quoted from `since` on. `expected` may be NaN."""
        tau, rate = self._calibrator.terms(frame)
        growth = self._calibrator.growth(tau, rate)
        discount, in_coin = math.exp(-rate * tau), self._instrument.premium == "coin"
        found = parity_forward(
            self._strikes, self._book, discount, in_coin, since, expected * growth
        )
        if not found.pairs or (found.passed_over and found.pairs < ENOUGH_PAIRS):
            return None
        return Witness(found.forward / growth, abs(found.high - found.low) / found.forward)

    def growth(self, tau: float, rate: float) -> float:
        return self._calibrator.growth(tau, rate)

    def dividends_due(self, frame: Row) -> float:
        return self._calibrator.due(frame, self._calibrator.terms(frame)[1]).value

    def forward_at(self, frame: Row) -> float:
        moved = self._calibrator.moved_forward(frame)
        return moved if moved > 0 or self.fit is None else float(self.fit.summary[0]["forward"])

    def has_parity_since(self, start: int) -> bool:
        """Whether quotes from then on gave its forward."""
        fit = self.fit and self.fit.summary[0]
        return fit is not None and bool(fit["fit_ts"] >= start and fit["forward_low"] > 0)

    def parity_gaps(self) -> ParityGaps:
        assert self.fit is not None
        return parity_gaps(self._strikes, self._book, self.fit.summary[0])

    def refit(self, frame: Row, *, force: bool = False) -> bool:
        """If quotes or strikes have changed. Returns whether it did."""
        if not (
            force or self.requoted or self.fit is None or self.fit.strikes is not self._strikes
        ):
            return False
        self._calibrator.fit(self._strikes, self._book, frame)
        self.requoted = False
        return True

    def slice(self) -> Slice:
        assert self.fit is not None
        summary, origin, _, vols, parameters = self.fit
        strikes = strike_rows(self._strikes, vols, self._book, *self._position_rule)
        if self._reports:
            self._reports.fill(strikes)
        whole = len(strikes) == len(self._strikes)  # no leftovers
        listing = hash((self._strikes if whole else strikes["strike"]).tobytes())
        traded, self._traded = self._traded, False
        if traded:
            self._book["frame_flow"] = 0.0
        head = self.expiry, self._day, self._stem, traded
        return Slice(
            *head, summary, origin, strikes, listing, parameters, self._calibrator.premiums.table
        )

    def snapshot(self) -> dict[str, Any]:
        return {
            "strikes": self._strikes,
            "book": pack(self._book.ravel()),
            "day": self._day,
            "stem": self._stem,
            "reports": self._reports.snapshot() if self._reports else {},
            "basis": astuple(self.basis),
            **self._calibrator.snapshot(),
        }

    @property
    def _has_leftovers(self) -> bool:
        return bool(self.fit and self.fit.summary[0]["warnings"] & Caveat.LEFTOVER_CONTRACTS.value)

    def _start_day(self, day: int) -> None:
        self._day = day
        self._book["volume"] = self._book["sided_volume"] = 0.0
        if self._ledger_entries:
            self._ledger, self._ledger_entries = trade_ids.rebuilt(self._ledger, 0, day - 1)
        if self._has_leftovers:
            heard = np.maximum(self._book["quote_ts"], self._book["open_interest_ts"]).max(axis=1)
            leftover = self._book["status"][:, CALL] == QuoteStatus.LEFTOVER
            kept = ~leftover | (heard // DAY >= day - _LEFTOVERS_KEPT)
            self._strikes, self._book = self._strikes[kept], self._book[kept]

    def _learn_series(self, events: Events) -> None:
        table, root = self._settings.instrument_table, int(events.column("root").min())
        self._stem = table.symbol_stem(self._underlying, root, self.expiry).encode()
        american = self._instrument.is_american(table.roots(self._underlying)[root])
        self._calibrator.is_american = american

    def _smile(self, outlook: Outlook, frame: Row) -> StandingSmile:
        if self.fit is None or self.fit.summary[0]["iv_source"] == IvSource.DEFAULT.value:
            return NO_SMILE
        fit = self.fit.summary[0]
        if self.fit.origin[0]["ts"] < frame["fresh_from"]:
            return NO_SMILE
        # As the frame began: its own ticks may come after the print.
        forward = outlook.forward_per_level * frame["level_before"]
        forward = float(forward if forward > 0 else fit["forward"])
        vols = self.fit.vols_at(self._strikes)
        return StandingSmile(vols, forward, float(fit["rate"]), outlook.in_coin)

    def _apply_with_trades(self, frame: Row, events: Events) -> tuple[int, Prints]:
        new_ids = int(np.count_nonzero(events.trades["id"][:, 0]))
        if 3 * (self._ledger_entries + new_ids) > 2 * len(self._ledger):
            self._ledger, self._ledger_entries = trade_ids.rebuilt(self._ledger, new_ids, NEVER)
        self._ledger_entries += new_ids
        # A derived trade with no weight does not show that nobody bought.
        weightless = self._terms.uninformative & TradeFlag.DERIVED.value
        self._traded |= not (events.trades["flags"] & weightless).all()
        outlook = self._calibrator.outlook(self._strikes, frame)
        rows = TRADES.blank(len(events.trades))
        quotes_kept, outcomes = apply_with_trades(
            self._strikes,
            self._book,
            self._ledger,
            *events[:3],
            self._terms,
            self._smile(outlook, frame),
            outlook,
            frame,
            np.frombuffer(self._stem, np.uint8),
            rows,
        )
        if new_ids:
            self._id_log.record(self.expiry, self._ledger, events.trades, frame)
        return quotes_kept, Prints(rows, outcomes)
