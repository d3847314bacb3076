"""tastytrade: the chain by REST, then quotes, prints and figures from dxFeed's stream."""

import time
from collections.abc import Iterator, Set
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.compute as pc

from undertow.connectors.chain_events import chain_rows
from undertow.connectors.feeds.following import OCC_TAIL, TRIES, Follower
from undertow.connectors.feeds.keys import read_key
from undertow.connectors.feeds.link import NotEntitledError, Underlyings, UnknownSymbolError
from undertow.connectors.feeds.oauth import AccessToken, read_refresh_token
from undertow.connectors.feeds.polled_chain import PolledChain
from undertow.connectors.feeds.streaming import Outbox, number
from undertow.connectors.feeds.transport import Http, RefusedError, arriving, as_json, http
from undertow.connectors.feeds.vendors.tastytrade import sales
from undertow.connectors.feeds.vendors.tastytrade.dxlink import DxLink, Event, TooFastError
from undertow.connectors.files.chains import expecting
from undertow.schemas.settings import Settings
from undertow.schemas.units import MILLISECOND, to_instant

_SECRET, _TOKEN = "TASTYTRADE_CLIENT_SECRET", "TASTYTRADE_REFRESH_TOKEN"
_ADVICE = f"; make a new grant with the scope `read`, and check {_SECRET}"
_FIELDS = {
    "Quote": "eventSymbol bidTime askTime bidPrice askPrice",
    "Summary": "eventSymbol openInterest",
    "Trade": "eventSymbol time price",
    "TimeAndSale": sales.FIELDS,
}
_NUMBERS = {"bid": "bid", "ask": "ask", "volume": "volume", "open_interest": "open-interest"}
_SYMBOLS_A_REQUEST = 100
_LEAST_SHARE = 0.9  # of the polled volume, for the prints to be believed complete


class Feed(Follower[Http]):
    most_streamed = 2500  # three subscriptions each; bursts of over 9,000 are reported to fail
    gap_means = "the trades made meanwhile are asked for again"

    def __init__(self, underlyings: Underlyings, settings: Settings) -> None:
        super().__init__(underlyings, settings)
        read_key(_SECRET)
        read_refresh_token(_TOKEN)
        self._tickers = {name.replace(".", "/"): name for name in underlyings}
        self._to_stream: dict[str, str] = {}  # dxFeed's symbol for each contract
        self._from_stream: dict[str, str] = {}
        self._sales, self._started = sales.Sales(), time.time_ns()

    @contextmanager
    def open_client(self) -> Iterator[Http]:
        link, url, timeout = self.link, self.feeds.tastytrade_url, self.feeds.timeout
        grant = {"grant_type": "refresh_token", "client_secret": link.hide(read_key(_SECRET))}
        with http(link, url, timeout, tries=TRIES) as issuer:

            def exchange(refresh_token: str) -> Any:
                body = grant | {"refresh_token": refresh_token}
                return as_json(issuer.request("POST", "oauth/token", json=body))

            token = AccessToken(link, _TOKEN, exchange, _ADVICE)
            with http(link, url, timeout, token, TRIES) as client:
                yield client

    def pages(self, client: Http, underlying: str) -> Iterator[pa.Table]:
        listed = self._listed(client, underlying)
        for start in range(0, len(listed), _SYMBOLS_A_REQUEST):
            query = {"equity-option": listed[start : start + _SYMBOLS_A_REQUEST]}
            items = _entitled(client, "market-data/by-type", params=query)["items"]
            times = [to_instant(datetime.fromisoformat(each["updated-at"])) for each in items]
            yield chain_rows(
                pa.array([each["symbol"].replace(" ", "") for each in items], pa.string()),
                underlying=underlying,
                ts=pa.array(times, pa.int64()),
                **{
                    name: pa.array([number(each.get(key)) for each in items], pa.float64())
                    for name, key in _NUMBERS.items()
                },
            )

    def stream_url(self, client: Http) -> str:
        with expecting("the reply to api-quote-tokens", "a stream's address"):
            grant = _entitled(client, "api-quote-tokens")
            if grant.get("level") == "demo":
                self.link.lacks("the stream is delayed for this account")
            self._stream_token = self.link.hide(grant["token"])
            return str(grant["dxlink-url"])

    def log_in(self, client: Http) -> None:
        fields = {kind: names.split() for kind, names in _FIELDS.items()}
        self._dxlink = DxLink(self.connection, self._stream_token, fields)
        self._dxlink.change("add", [{"type": "Trade", "symbol": each} for each in self._tickers])
        self._earlier, self._complete = Outbox(self.link, earlier=True), set[str]()
        self._sales.reconnect()

    def subscribe(self, added: Set[str], removed: Set[str]) -> None:
        self._sales.whole -= removed
        since = {name: self._prints_from(chain) for name, chain in self.chains.items()}
        for action, symbols in (("remove", removed), ("add", added)):
            entries: list[Event] = []
            for symbol in sorted(symbols):
                name, start = self._to_stream[symbol], since[self.owners[symbol[:-OCC_TAIL]]]
                entries += [{"type": kind, "symbol": name} for kind in ("Quote", "Summary")]
                entries.append({"type": "TimeAndSale", "symbol": name, "fromTime": start})
            self._dxlink.change(action, entries)

    def listen(self, client: Http) -> None:
        try:
            for text in arriving(self.connection):
                with self.outbox.reading(text):
                    for kind, event in self._dxlink.events(text):
                        with self.outbox.reading(event):
                            self._add(kind, event)
        except TooFastError as error:
            self.stream_fewer(error)
        finally:
            self._earlier.flush()
        self._dxlink.keep_alive()
        if self._dxlink.is_configured:
            self.confirm()
        left = len(self.streamed - self._sales.whole) if self._sales.is_loading else 0
        share = 1 - left / max(len(self.streamed), 1)
        self.link.progress = ("today's missed trades", share) if left else None

    def polled(self, client: Http, chain: PolledChain) -> None:
        """Prints are not a documented part of the service, so they are checked against volume."""
        name = chain.underlying
        traded = chain.rows.filter(pc.field("volume") > 0)
        symbols, volume = traded["symbol"].to_pylist(), pc.sum(traded["volume"]).as_py() or 0
        seen = self._sales.ledger.volume(symbols, chain.newest // MILLISECOND) if symbols else 0
        is_complete = (
            chain.day_start() is not None
            and not self.is_capped  # a print of any other contract would show only at a poll
            and self._sales.whole.issuperset(symbols)
            and seen >= _LEAST_SHARE * volume
        )
        if is_complete and name not in self._complete:
            self.link.has_all_prints(name)
            self._complete.add(name)
        elif not is_complete and name in self._complete:
            self.link.misses_prints(name)
            self._complete.remove(name)
        if self.is_capped:
            self.link.lacks("only streamed contracts have prints, so the rows warn of partial flow")

    def _listed(self, client: Http, underlying: str) -> list[str]:
        """The contracts, in OCC's padded form."""
        path = f"option-chains/{quote(underlying.replace('.', '/'), safe='')}/nested"
        try:
            roots = client.json("GET", path)["data"]["items"]
        except RefusedError as error:
            if error.status != 404:
                raise
            roots = []
        listed = {
            strike[kind]: strike[f"{kind}-streamer-symbol"]
            for root in roots
            for expiry in root["expirations"]
            for strike in expiry["strikes"]
            for kind in ("call", "put")
        }
        if not listed:
            raise UnknownSymbolError(underlying)
        self._to_stream |= {symbol.replace(" ", ""): name for symbol, name in listed.items()}
        self._from_stream |= {name: symbol.replace(" ", "") for symbol, name in listed.items()}
        return list(listed)

    def _prints_from(self, chain: PolledChain) -> int:
        start = chain.day_start() if self.feeds.backfill else None
        exchange = self.settings.instrument_table[chain.underlying].exchange
        return (start or max(self._started, exchange.day_at(time.time_ns()).start)) // MILLISECOND

    def _add(self, kind: str, event: Event) -> None:
        """dxFeed may give no time, and a figure never has one."""
        now = time.time_ns() // MILLISECOND
        if kind == "Trade":
            name = self._tickers[event["eventSymbol"]]
            self.add_spot(name, event["time"] or now, number(event["price"]))
            return
        symbol = self._from_stream[event["eventSymbol"]]
        if kind == "TimeAndSale":
            self._sales.add(symbol, event, self.outbox, self._earlier)
        elif kind == "Quote":
            ms, bid = max(event["bidTime"], event["askTime"]) or now, number(event["bidPrice"])
            self.outbox.add("quote", symbol, ms, bid=bid, ask=number(event["askPrice"]))
        elif (figure := number(event["openInterest"])) is not None:
            polled = self.chains[self.owners[symbol[:-OCC_TAIL]]].newest // MILLISECOND
            self._earlier.add("open_interest", symbol, polled, open_interest=figure)


def _entitled(client: Http, path: str, **options: Any) -> Any:
    try:
        return as_json(client.request("GET", path, **options))["data"]
    except RefusedError as error:
        if not error.is_of_the_key:
            raise
        raise NotEntitledError(f"market data needs a funded account: {error}") from None
