"""Schwab: the chain by REST, and level one by WebSocket. It has no prints."""

import json
import re
from collections.abc import Iterator, Set
from contextlib import contextmanager
from itertools import count
from typing import Any

import httpx
import pyarrow as pa
import pyarrow.compute as pc

from undertow.connectors.chain_events import set_aside
from undertow.connectors.feeds.following import OCC_TAIL, TRIES, Follower
from undertow.connectors.feeds.keys import read_key
from undertow.connectors.feeds.link import (
    DroppedError,
    NotEntitledError,
    Underlyings,
    UnknownSymbolError,
)
from undertow.connectors.feeds.oauth import AccessToken, read_refresh_token
from undertow.connectors.feeds.polling import NO_PRINTS
from undertow.connectors.feeds.streaming import number
from undertow.connectors.feeds.transport import Http, RefusedError, arriving, as_json, http
from undertow.connectors.files.chains import expecting
from undertow.connectors.files.readers.schwab import rows_of
from undertow.schemas.settings import Settings

_APP_KEYS, _TOKEN = ("SCHWAB_APP_KEY", "SCHWAB_APP_SECRET"), "SCHWAB_REFRESH_TOKEN"
_ADVICE = "; one lasts seven days, so log in again, and check the app's key and secret"
_OPTIONS, _STOCKS = "LEVELONE_OPTIONS", "LEVELONE_EQUITIES"
_BID, _ASK, _QUOTE_TIME = "2", "3", "38"  # fields of an option
_LAST, _TRADE_TIME = "3", "35"  # and of a stock or index
_SUCCESSES, _LOGIN_DENIED, _SYMBOL_LIMIT = (0, 26, 27, 28, 29), 3, 19
_KEYS_A_REQUEST = 500


class Feed(Follower[Http]):
    most_streamed = 3000
    has_prints = False
    gap_means = "the volume traded meanwhile is in the next derived trades"

    def __init__(self, underlyings: Underlyings, settings: Settings) -> None:
        super().__init__(underlyings, settings)
        for variable in _APP_KEYS:
            read_key(variable)
        read_refresh_token(_TOKEN)
        self._tickers = {
            name: "$" * is_index + name.replace(".", "/") for name, is_index in underlyings.items()
        }
        self._names = {ticker: name for name, ticker in self._tickers.items()}

    @contextmanager
    def open_client(self) -> Iterator[Http]:
        link, url, timeout = self.link, self.feeds.schwab_url, self.feeds.timeout
        link.lacks(NO_PRINTS)
        key, secret = (link.hide(read_key(variable)) for variable in _APP_KEYS)
        with http(link, url, timeout, httpx.BasicAuth(key, secret), TRIES) as issuer:

            def exchange(refresh_token: str) -> Any:
                form = {"grant_type": "refresh_token", "refresh_token": refresh_token}
                return as_json(issuer.request("POST", "v1/oauth/token", data=form))

            self._token = AccessToken(link, _TOKEN, exchange, _ADVICE)
            with http(link, url, timeout, self._token, TRIES) as client:
                yield client

    def pages(self, client: Http, underlying: str) -> Iterator[pa.Table]:
        """An expiry at a time, since a whole index chain overflows Schwab's gateway."""
        ticker, multiplier = (
            self._tickers[underlying],
            self.settings.instrument_table[underlying].multiplier,
        )
        try:
            listed = client.json("GET", "marketdata/v1/expirationchain", symbol=ticker)
        except RefusedError as error:
            if error.is_of_the_key:
                raise NotEntitledError(f"the app needs Market Data Production: {error}") from None
            listed = {}
        if not (days := {each["expirationDate"] for each in listed.get("expirationList") or ()}):
            hint = "" if self.is_index[underlying] else f", and write an index as ^{underlying}"
            raise UnknownSymbolError(underlying, hint)
        for day in sorted(days):
            reply = client.json(
                "GET", "marketdata/v1/chains", symbol=ticker, fromDate=day, toDate=day
            )
            if reply.get("isDelayed"):
                self.link.lacks(f"the quotes of {underlying} are delayed for this account")
            if reply.get("isChainTruncated"):
                self.link.lacks(f"it cut the chain of {underlying} short, so contracts are missing")
            if reply.get("callExpDateMap") or reply.get("putExpDateMap"):
                rows, multipliers = rows_of(reply)
                reason = f"its multiplier is not {underlying}'s {multiplier:g}"
                yield set_aside(
                    rows, pc.not_equal(multipliers, multiplier).fill_null(False), reason
                )

    def stream_url(self, client: Http) -> str:
        try:
            reply = client.json("GET", "trader/v1/userPreference")
        except RefusedError as error:
            raise NotEntitledError(
                f"streaming needs an app with Accounts and Trading: {error}"
            ) from None
        with expecting("the reply to userPreference", "a stream's address"):
            info = reply["streamerInfo"][0]
            self._session = {
                f"SchwabClient{name}": info[f"schwabClient{name}"]
                for name in ("CustomerId", "CorrelId", "Channel", "FunctionId")
            }
            return str(info["streamerSocketUrl"])

    def log_in(self, client: Http) -> None:
        self._ids, self._is_in = count(), False
        self._fields: dict[str, dict[str, Any]] = {}  # a message has only those that changed
        named = {
            key: self._session[key] for key in ("SchwabClientChannel", "SchwabClientFunctionId")
        }
        self._ask("ADMIN", "LOGIN", Authorization=self._token.current(), **named)

    def subscribe(self, added: Set[str], removed: Set[str]) -> None:
        if not self._is_in:
            return
        for command, symbols in (("UNSUBS", removed), ("ADD", added)):
            keys = sorted(f"{symbol[:-OCC_TAIL]:<6}{symbol[-OCC_TAIL:]}" for symbol in symbols)
            for start in range(0, len(keys), _KEYS_A_REQUEST):
                listed = ",".join(keys[start : start + _KEYS_A_REQUEST])
                self._ask(_OPTIONS, command, keys=listed, fields=f"0,{_BID},{_ASK},{_QUOTE_TIME}")

    def listen(self, client: Http) -> None:
        for text in arriving(self.connection):
            with self.outbox.reading(text):
                message = json.loads(text)
                for data in message.get("data", ()):
                    for changes in data["content"]:
                        with self.outbox.reading(changes):
                            self._add(data["service"], changes)
                for answer in (*message.get("response", ()), *message.get("notify", ())):
                    if "content" in answer:
                        self._answered(answer.get("command"), **answer["content"])

    def _ask(self, service: str, command: str, **parameters: str) -> None:
        ids = {
            key: self._session[key] for key in ("SchwabClientCustomerId", "SchwabClientCorrelId")
        }
        request = {"service": service, "command": command, "requestid": str(next(self._ids)), **ids}
        self.connection.send(json.dumps({"requests": [request | {"parameters": parameters}]}))

    def _answered(self, command: str | None, code: int, msg: str = "", **_: Any) -> None:
        if code == _SYMBOL_LIMIT:
            stated = re.search(rf"{_OPTIONS}=(\d+)", msg)
            self.stream_fewer(msg, int(stated[1]) if stated else None)
        if code not in _SUCCESSES:  # the next connection has a new token
            raise DroppedError(f"{'the login was denied: ' * (code == _LOGIN_DENIED)}{msg}")
        if command == "LOGIN":
            self._is_in, fields = True, f"0,{_LAST},{_TRADE_TIME}"
            self._ask(_STOCKS, "SUBS", keys=",".join(self._names), fields=fields)
            self.subscribe(self.streamed, set())
        else:
            self.confirm()

    def _add(self, service: str, changes: dict[str, Any]) -> None:
        key = changes["key"]
        fields = self._fields[key] = self._fields.get(key, {}) | changes
        if service == _STOCKS and {_LAST, _TRADE_TIME} <= fields.keys():
            self.add_spot(self._names[key], fields[_TRADE_TIME], number(fields[_LAST]))
        elif service == _OPTIONS and {_BID, _ASK} <= fields.keys() and fields.get(_QUOTE_TIME):
            bid, ask = number(fields[_BID]), number(fields[_ASK])
            self.outbox.add("quote", key.replace(" ", ""), fields[_QUOTE_TIME], bid=bid, ask=ask)
