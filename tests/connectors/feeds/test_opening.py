import re
from importlib import import_module

import pytest

from tests.support.commands import undertow
from tests.support.feeds import feed_settings, http_server, read_until_it_fails
from undertow import UndertowError
from undertow.cli.feed_inputs import open_feed


@pytest.mark.parametrize(
    ("name", "symbol", "message"),
    [
        ("derebit", "BTC", "did you mean 'deribit'"),
        ("cboe", "../SPX?", "not an underlying"),
        ("deribit", "SPX", "use BTC or ETH"),
        ("tradier", "SPY", "TRADIER_ACCESS_TOKEN"),
        ("databento", "SPY", "DATABENTO_API_KEY"),
        ("massive", "SPY", "MASSIVE_API_KEY"),
        ("tastytrade", "SPY", "TASTYTRADE_CLIENT_SECRET"),
        ("schwab", "SPY", "SCHWAB_APP_KEY"),
        ("breeze", "NIFTY", "BREEZE_API_KEY"),
    ],
)
def test_a_mistake_is_refused_before_anything_connects(name, symbol, message):
    with pytest.raises(UndertowError, match=message):
        open_feed(name, [symbol], feed_settings())


@pytest.mark.parametrize("name", ["cboe", "deribit", "tradier", "databento"])
def test_a_feed_that_never_connects_backs_off_and_stops(monkeypatch, caplog, name):
    monkeypatch.setenv("TRADIER_ACCESS_TOKEN", "made-up")
    monkeypatch.setenv("DATABENTO_API_KEY", "db-made-up")
    with pytest.raises(UndertowError, match=f"{name}: no data after 4 tries"):
        read_until_it_fails(name, ["BTC"], feed_settings(retry_after="100ms"))
    first, second, third = map(float, re.findall(r"again in ([\d.]+) s", caplog.text))
    assert first < second < third


def test_run_ends_with_one_line_when_its_feed_is_refused(tmp_path):
    config = tmp_path / "undertow.toml"
    with http_server(lambda *_: (403, {}, "AccessDenied")) as url:
        config.write_text(f'[feeds]\ncboe_url = "{url}"')
        command = ("run", "--feed", "cboe", "NOPE", "--db", tmp_path / "db", "--config", config)
        errors = undertow(*command, status=2).stderr
    assert (
        errors.splitlines()[-1]
        == "undertow: cboe: no chain for NOPE (status 403); check the symbol, "
        "and write an index as ^NOPE"
    )
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("name", "others"), [("schwab", ["APP_KEY", "APP_SECRET"]), ("tastytrade", ["CLIENT_SECRET"])]
)
def test_a_token_file_may_be_json_over_several_lines(monkeypatch, tmp_path, name, others):
    for other in others:
        monkeypatch.setenv(f"{name.upper()}_{other}", "made-up")
    (path := tmp_path / "token.json").touch(0o600)
    monkeypatch.setenv(f"{name.upper()}_REFRESH_TOKEN_FILE", str(path))
    feed = import_module(f"undertow.connectors.feeds.vendors.{name}").Feed
    path.write_text('{\n  "token": {\n    "refresh_token": "made-up"\n  }\n}\n')
    feed({"SPY": False}, feed_settings())
    path.write_text('{\n  "access_token": "made-up"\n}\n')
    with pytest.raises(UndertowError, match="not JSON with a refresh_token"):
        feed({"SPY": False}, feed_settings())
