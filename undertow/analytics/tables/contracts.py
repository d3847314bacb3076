"""The `contracts` table: quotes, vols, greeks and exposures of every listed contract."""

import math

import numpy as np

from undertow.analytics.book.chain import Marked
from undertow.analytics.book.contracts import european
from undertow.analytics.book.symbols import write_symbol
from undertow.analytics.exposure.exposures import exposure, or_zero, split_gex
from undertow.analytics.exposure.repricing import market_ahead
from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.numerics.special import normal_cdf
from undertow.analytics.numerics.words import Bytes
from undertow.analytics.pricing.black import time_value
from undertow.analytics.pricing.greeks import Greeks, black_d1, greeks, market_of
from undertow.analytics.pricing.implied_vol import implied_vols, intrinsic_value
from undertow.analytics.tables.american_columns import add_premium_charm, fill_american, set_greeks
from undertow.schemas.batches import Records, Row
from undertow.schemas.instruments import Instrument
from undertow.schemas.labels import CALL, NO_LABEL, Caveat, IvSource, IvStatus, QuoteStatus
from undertow.schemas.results import CONTRACTS

_STALE_QUOTES = Caveat.STALE_QUOTES.value


@inline
def _or_null(price: float) -> float:
    return price if price > 0 else math.nan


@kernel
def _fill_quotes(rows: Records, strikes: Records, fit: Row, in_coin: bool) -> None:
    """The columns that stand as of the fit. `rows` has a call and a put for each strike."""
    count = len(strikes)
    undiscount = fit.forward if in_coin else math.exp(fit.rate * fit.tau)
    scale = undiscount if undiscount > 0 else 1.0  # with no forward, still tell quoted from not
    prices, at_strike = np.empty(3 * count), np.empty(3 * count)
    for kind in range(2):
        for i in range(count):
            bid, ask = strikes[i].bid[kind], strikes[i].ask[kind]
            bid, ask = (
                european(bid, strikes[i].premium[kind]),
                european(ask, strikes[i].premium[kind]),
            )
            prices[3 * i], prices[3 * i + 1] = bid * scale, ask * scale
            prices[3 * i + 2] = 0.5 * (bid + ask) * scale if min(bid, ask) > 0 else 0.0
            at_strike[3 * i] = at_strike[3 * i + 1] = at_strike[3 * i + 2] = strikes[i].strike
        vols, statuses = implied_vols(prices, at_strike, kind, fit.forward, fit.tau)
        for i in range(count):
            row, strike = rows[i, kind], strikes[i]
            row.bid, row.ask = _or_null(strike.bid[kind]), _or_null(strike.ask[kind])
            row.quote_status = strike.status[kind] if row.bid > 0 or row.ask > 0 else NO_LABEL
            if row.quote_status == QuoteStatus.STALE.value:
                row.iv_status = row.bid_iv_status = row.ask_iv_status = IvStatus.STALE
            elif row.bid > row.ask:
                row.iv_status = row.bid_iv_status = row.ask_iv_status = IvStatus.CROSSED
            else:
                row.bid_iv, row.bid_iv_status = vols[3 * i], statuses[3 * i]
                row.ask_iv, row.ask_iv_status = vols[3 * i + 1], statuses[3 * i + 1]
                row.iv, row.iv_status = vols[3 * i + 2], statuses[3 * i + 2]
            vol = strike.fitted_vol if fit.iv_source == IvSource.FIT else strike.vol
            value = time_value(fit.forward, strike.strike, vol * math.sqrt(fit.tau))
            row.fit_iv = strike.vol
            row.fit_price = (value + intrinsic_value(fit.forward, strike.strike, kind)) / undiscount
            row.fit_price += strike.premium[kind]


@inline
def _greeks_of(row: Row) -> Greeks:
    first = row.fit_price, row.delta, row.gamma, row.vega, row.theta, row.rho
    return Greeks(
        *first, row.vanna, row.charm, row.volga, row.speed, row.zomma, row.color, row.ultima
    )


@kernel
def _fill_greeks(rows: Records, strikes: Records, expiry: Row) -> None:
    at = market_of(expiry)
    for i in range(len(strikes)):
        for kind in range(2):
            set_greeks(rows[i, kind], greeks(at, strikes[i].strike, strikes[i].vol, kind))


@kernel
def _fill_risk(
    rows: Records,
    strikes: Records,
    expiry: Row,
    multiplier: float,
    call_sign: float,
    stem: Bytes,
) -> None:
    """After the greeks."""
    spot = expiry.underlying_price
    # Where the expiry's totals are unknown, so are the parts.
    position_shares = math.nan if math.isnan(expiry.gex) else multiplier
    open_shares = math.nan if math.isnan(expiry.call_gex) else multiplier
    volume_shares = math.nan if math.isnan(expiry.gex_by_volume) else multiplier
    overtaken = expiry.warnings & _STALE_QUOTES and expiry.n_fitted > 0  # all, since the fit
    for i in range(len(strikes)):
        for kind in range(2):
            row, strike = rows[i, kind], strikes[i]
            row.underlying, row.ts, row.expiry = expiry.underlying, expiry.ts, expiry.expiry
            row.strike, row.kind, row.multiplier = strike.strike, kind, multiplier
            write_symbol(row.symbol, stem, kind, strike.strike)
            row.open_interest, row.live_oi = strike.open_interest[kind], strike.live_oi[kind]
            row.volume, row.dealer_position = strike.volume[kind], strike.position[kind]

            of = _greeks_of(row)
            dollars = exposure(row.dealer_position * position_shares, spot, of)
            row.gex, row.vex, row.cex, row.dex, row.vega_exposure = dollars
            held = exposure(row.open_interest * open_shares, spot, of).gex
            row.call_gex, row.put_gex = (held, 0 * held) if kind == CALL else (0 * held, held)
            row.reported_position, row.report_ts = strike.reported[kind], strike.report_ts[kind]
            reported = or_zero(row.reported_position) * position_shares
            row.gex_open_interest = exposure(reported, spot, of).gex + 0 * row.gex
            split_gex(row, call_sign)
            unit = exposure(volume_shares, spot, of).gex
            row.gex_unsigned = strike.unsigned_volume[kind] * unit
            row.gex_by_volume = (row.volume if kind == CALL else -row.volume) * unit + 0.0
            if overtaken and row.quote_status == QuoteStatus.FRESH.value:
                row.quote_status = QuoteStatus.STALE


@kernel
def _fill_charm(rows: Records, expiry: Row, days_left: float, close: int, days: float) -> None:
    """After `_fill_risk`. By Black's delta alone."""
    now = market_ahead(expiry, days_left, expiry.ts, 0.0)
    then = market_ahead(expiry, days_left, close, days)
    for i in range(len(rows)):
        strike, vol = rows[i, CALL].strike, rows[i, CALL].fit_iv
        before = now[1] * normal_cdf(black_d1(now[0], strike, vol * now[2]))
        after = then[1] * normal_cdf(black_d1(then[0], strike, vol * then[2]))
        for kind in range(2):
            row = rows[i, kind]
            lost = before - after - (0.0 if kind == CALL else now[1] - then[1])
            shares = row.dealer_position * row.multiplier + 0 * row.dex  # unknown if that is
            row.charm_to_close = shares * lost * expiry.underlying_price


def contract_rows(
    chain: Marked, instrument: Instrument, call_sign: float, close: tuple[int, float]
) -> Records:
    """`chain.expiries` must already be valued. `close` is its time, and the variance until it."""
    rows = CONTRACTS.blank(2 * len(chain.strikes)).reshape(-1, 2)
    tables = dict(chain.american)
    for e, stem in enumerate(chain.stems):
        own = slice(chain.layout.starts[e], chain.layout.starts[e + 1])
        _fill_quotes(rows[own], chain.strikes[own], chain.fits[e], instrument.premium == "coin")
        if table := tables.get(e):
            fill_american(*table, rows[own], chain.strikes[own], chain.expiries[e], chain.fits[e])
        else:
            _fill_greeks(rows[own], chain.strikes[own], chain.expiries[e])
        _fill_risk(
            rows[own],
            chain.strikes[own],
            chain.expiries[e],
            float(instrument.multiplier),
            call_sign,
            np.frombuffer(stem, np.uint8),
        )
        _fill_charm(rows[own], chain.expiries[e], chain.days_left[e], *close)
        if table:
            add_premium_charm(*table, rows[own], chain.expiries[e], chain.days_left[e], *close)
    return rows.ravel().compress(chain.strikes["listed"].ravel())
