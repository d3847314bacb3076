"""Applies a frame's events to a book in time order, signing each print on the way."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from undertow.analytics.book.contracts import apply_open_interest, apply_quotes, day_number, row_of
from undertow.analytics.book.freshness import Outlook, is_possible, is_stale
from undertow.analytics.book.pre_trade_price import StandingSmile, current_forward, smile_price
from undertow.analytics.book.signing import (
    RULES,
    Rule,
    can_sign,
    convention_side,
    emo_side,
    lee_ready_side,
    quote_confidence,
    quote_side,
    side_against,
    tick_side,
    touch_side,
)
from undertow.analytics.book.symbols import write_symbol
from undertow.analytics.book.trade_ids import ENTRY, slot_of, trade_key
from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.numerics.words import Bytes
from undertow.schemas.batches import Floats, Records, Row
from undertow.schemas.instruments import Instrument
from undertow.schemas.labels import QuoteStatus, TradeFlag
from undertow.schemas.settings import Settings

_CANCEL, _LATE = TradeFlag.CANCEL.value, TradeFlag.LATE.value
# Their prices say nothing about who crossed the spread.
_UNINFORMATIVE = (TradeFlag.LATE | TradeFlag.MULTI_LEG | TradeFlag.AUCTION).value

Market = tuple[float, float, float]  # the bid and ask before a print, and the smile's price


class Terms(NamedTuple):
    """How an expiry's prints and figures are counted."""

    rule: int
    uninformative: int  # the flags of prints that get no weight
    figure_moves_with_trades: bool


def terms_of(settings: Settings, instrument: Instrument) -> Terms:
    rule = Rule[settings.trade_rule.upper().replace("-", "_")].value
    derived = 0 if settings.sign_derived else TradeFlag.DERIVED.value
    return Terms(rule, _UNINFORMATIVE | derived, instrument.figure_moves_with_trades)


class Prints(NamedTuple):
    rows: Records  # of `trades`, one for each trade event
    outcomes: NDArray[np.int8]


class Outcome(IntEnum):
    COUNTED = 0
    DUPLICATE = 1
    NOTHING_TO_CANCEL = 2


@inline
def _quote_before(
    trade: Row, contract: Row, outlook: Outlook, row: int, frame: Row
) -> tuple[float, float]:
    """The bid and ask to sign against; both 0 if none stood."""
    if trade.bid > 0 or trade.ask > 0:
        return trade.bid, trade.ask
    ticked_since = trade.ts < frame.spot_ts and frame.level_before > 0
    level, bid, ask = frame.level_before if ticked_since else frame.level, 0.0, 0.0
    if contract.quote_ts < trade.ts:
        stale = is_stale(contract, outlook, row, trade, level, frame.fresh_from)
        if not stale and contract.status < QuoteStatus.IMPOSSIBLE.value:
            bid, ask = contract.bid, contract.ask
    elif frame.fresh_from <= contract.prior_ts < trade.ts:
        bid, ask = contract.prior_bid, contract.prior_ask
    return (bid, ask) if is_possible(bid, ask, outlook, trade, level) else (0.0, 0.0)


@inline
def _sign(trade: Row, contract: Row, market: Market, terms: Terms, signed: Row, row: Row) -> None:
    """Fill the ledger entry `signed`, and the quote in `row`."""
    price, sides, rule = trade.price, signed.rule_side, terms.rule
    bid, ask, fair = market
    row.bid, row.ask = bid if bid > 0 else np.nan, ask if ask > 0 else np.nan
    touch, tick = (
        touch_side(price, bid, ask),
        tick_side(price, contract.last_price, contract.last_tick),
    )
    sides[Rule.QUOTE.value] = quote_side(price, bid, ask)
    sides[Rule.TOUCH.value] = touch
    sides[Rule.TICK.value] = tick
    sides[Rule.LEE_READY.value] = lee_ready_side(price, bid, ask, tick)
    sides[Rule.EMO.value] = emo_side(price, bid, ask, tick)
    sides[Rule.CONVENTION.value] = convention_side(trade.kind)
    sides[Rule.SURFACE.value] = (
        touch if touch or not can_sign(bid, ask) else side_against(price, fair)
    )
    if not trade.flags & _LATE:
        contract.last_price, contract.last_tick = price, tick

    informative = 0.0 if trade.flags & terms.uninformative else 1.0
    signed.rule_weight[0] = informative * quote_confidence(price, bid, ask)
    signed.rule_weight[1] = informative
    signed.price, signed.size = price, trade.size
    signed.side = trade.side if trade.side else sides[rule]
    signed.weight = informative if trade.side else signed.rule_weight[min(rule, 1)]


@inline
def _count(contract: Row, signed: Row, size: float, clock: Row, row: Row) -> None:
    """Add a print, or take it away again with a negative `size`."""
    sides = signed.rule_side
    row.price, row.size, row.side, row.weight = signed.price, size, signed.side, signed.weight
    row.side_quote, row.side_touch = sides[Rule.QUOTE.value], sides[Rule.TOUCH.value]
    row.side_tick, row.side_lee_ready = sides[Rule.TICK.value], sides[Rule.LEE_READY.value]
    row.side_emo, row.side_convention = sides[Rule.EMO.value], sides[Rule.CONVENTION.value]
    row.side_surface = sides[Rule.SURFACE.value]
    for rule in range(RULES):
        contract.rule_inventory[rule] += sides[rule] * signed.rule_weight[min(rule, 1)] * size

    bought = signed.side * signed.weight * size
    contract.inventory += bought
    # An official figure already holds the days before its own.
    if signed.sequence > contract.prints_at_open_interest and (
        np.isnan(contract.open_interest)
        or signed.day >= day_number(contract.open_interest_ts, clock.utc_offset)
    ):
        contract.flow += bought
    if signed.day > contract.flow_day:
        contract.flow_day, contract.day_flow = signed.day, 0.0
    contract.day_flow += bought * (signed.day == contract.flow_day)
    if signed.day == clock.day:
        contract.sided_volume += size * (bought != 0)
        contract.frame_flow += bought
        contract.volume += size


@kernel
def _apply_trade(
    trade: Row,
    contract: Row,
    ledger: Records,
    unkept: Records,
    market: Market,
    terms: Terms,
    clock: Row,
    row: Row,
) -> int:
    """`unkept` lends its one entry to a print with no id."""
    day = day_number(trade.ts, clock.utc_offset)
    key = trade_key(trade.id, trade.strike, trade.kind, day)
    entry = ledger[slot_of(ledger, key)]
    if trade.flags & _CANCEL:
        if entry.key == 0:
            entry = ledger[slot_of(ledger, trade_key(trade.id, trade.strike, trade.kind, day - 1))]
        if entry.key == 0:
            return Outcome.NOTHING_TO_CANCEL.value
        if entry.cancelled:
            return Outcome.DUPLICATE.value
        entry.cancelled = True
        _count(contract, entry, -entry.size, clock, row)
    elif entry.key != 0:
        return Outcome.DUPLICATE.value
    else:
        entry = entry if trade.id[0] else unkept[0]
        entry.key, entry.day, entry.sequence = key, day, contract.prints + 1
        _sign(trade, contract, market, terms, entry, row)
        _count(contract, entry, entry.size, clock, row)
        if trade.side:
            row.side_feed = trade.side
    contract.prints += 1
    contract.listed = True
    row.sequence = contract.prints
    return Outcome.COUNTED.value


@kernel
def apply_with_trades(
    strikes: Floats,
    book: Records,
    ledger: Records,
    quotes: Records,
    trades: Records,
    figures: Records,
    terms: Terms,
    smile: StandingSmile,
    outlook: Outlook,
    clock: Row,
    stem: Bytes,
    rows: Records,
) -> tuple[int, NDArray[np.int8]]:
    """Fill one of `rows` for each trade. Returns the quotes kept, and each trade's `Outcome`.

    At equal times open interest goes first and quotes last, whatever order they arrived in.
    """
    outcomes = np.empty(len(trades), np.int8)
    unkept, forward = np.zeros(1, ENTRY), smile.forward
    next_quote = next_figure = kept = kept_at_forward = 0
    of_figures = clock.utc_offset, terms.figure_moves_with_trades
    for i in range(len(trades)):
        trade, row = trades[i], rows[i]
        start = next_figure
        while next_figure < len(figures) and figures[next_figure].ts <= trade.ts:
            next_figure += 1
        apply_open_interest(strikes, book, figures[start:next_figure], *of_figures)
        start = next_quote
        while next_quote < len(quotes) and quotes[next_quote].ts < trade.ts:
            next_quote += 1
        kept += apply_quotes(strikes, book, quotes[start:next_quote])

        row.underlying, row.ts, row.frame = trade.underlying, trade.ts, trade.frame
        row.expiry, row.strike, row.kind = trade.expiry, trade.strike, trade.kind
        row.flags = trade.flags
        write_symbol(row.symbol, stem, trade.kind, trade.strike)
        for byte in range(len(trade.id)):
            row.id[byte] = trade.id[byte]
        at, fair = row_of(strikes, trade.strike), np.nan
        contract = book[at, trade.kind]
        bid, ask = _quote_before(trade, contract, outlook, at, clock)
        if forward > 0 and not touch_side(trade.price, bid, ask):
            if kept > kept_at_forward:
                forward, kept_at_forward = current_forward(smile, strikes, book, trade, clock), kept
            fair = smile_price(smile, at, forward, trade) + contract.premium
        outcomes[i] = _apply_trade(
            trade, contract, ledger, unkept, (bid, ask, fair), terms, clock, row
        )
    apply_open_interest(strikes, book, figures[next_figure:], *of_figures)
    return kept + apply_quotes(strikes, book, quotes[next_quote:]), outcomes
