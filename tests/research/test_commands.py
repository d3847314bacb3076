import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from tests.research.markets import GAP, history_of, save_results
from tests.support.browser import Tab, chromium
from tests.support.commands import refusal, undertow
from tests.support.tapes import play_file
from undertow.cli import app
from undertow.research.findings import Chart, Findings, Section, Series, Table
from undertow.research.output import Files
from undertow.research.study.report import study_findings
from undertow.schemas.errors import UndertowError


def in_process(*arguments):
    app([*map(str, arguments)], standalone_mode=False)


@pytest.fixture(scope="module")
def browser():
    with chromium() as running:
        yield running


def opened(browser, path):
    tab = Tab(browser)
    tab.page.goto(path.as_uri())
    tab.page.wait_for_selector(".chart .main-svg")
    return tab


def test_both_commands_run_on_real_days_and_their_pages_draw(
    market_data, tmp_path, browser, capsys
):
    with tarfile.open(market_data / "history/spx_daily_2019.tar.gz") as archive:
        for member in archive:
            if member.name[-8:-4] in ("0516", "0520", "0521", "0527"):
                (tmp_path / member.name[-16:]).write_bytes(archive.extractfile(member).read())
    db, reference = tmp_path / "db", market_data / "reference"
    undertow("replay", *tmp_path.glob("*.csv"), "--db", db)
    shared = ["--db", db, "--tables", tmp_path / "tables", "--out"]
    proxy = ["--proxy", reference / "SPY_1993-2026.csv"]
    dividends = ["--dividends", reference / "SPY_dividends_1993-2026.csv"]
    in_process("hedge", *shared, tmp_path / "hedge.html", *proxy, *dividends, "--contracts", 2)
    in_process("study", *shared, tmp_path / "study.html", "--fit-days", 1)

    printed = capsys.readouterr().out
    assert printed.count("Missing: 2019-05-17") == printed.count("SPX_20190527.csv") == 2
    daily = pd.read_csv(tmp_path / "tables/daily.csv").query("strategy == 'delta'")
    assert list(daily["share_price"]) == pytest.approx([287.70, 283.95, 286.51], abs=0.005)
    assert -1100 < daily["shares"].iloc[0] < -800  # two calls of delta 0.5, at ten SPY a point
    assert pd.read_csv(tmp_path / "tables/fit.csv")["core_rmse"].max() < 3
    tabs = [opened(browser, tmp_path / name) for name in ("hedge.html", "study.html")]
    for tab in tabs:
        assert tab.page.locator(".js-plotly-plot").count() == tab.page.locator("figure").count() > 4
        assert tab.errors == [url for url in tab.fetched if url.startswith("http")] == []
    drawn = tabs[0].page.eval_on_selector(".chart", "({ data }) => data[1].y")
    assert drawn == list(daily["equity"])
    tabs[0].shows("#profit", f"{drawn[-1]:,.2f}")


def test_real_prints_split_as_an_independent_count_has_them(market_data, tmp_path):
    results = play_file(market_data / "sessions/vst_prints_2025-05-23.jsonl.gz")
    history = history_of(save_results(tmp_path / "db", results))
    rows = study_findings(history, ["rules"]).tables["trade_rules"].rows.set_index("rule")
    counts = (6847 * rows[["buys", "sells", "unsigned"]]).round()
    assert list(counts.loc["quote"]) == [3499, 2739, 609]
    assert list(counts.loc["touch"]) == [1844, 1228, 3775]


def test_text_stays_text_and_unknown_is_null(tmp_path, browser):
    text = "=1+1</td></script><img src=x onerror=alert(1)>$body"
    table = Table("odd", text, pd.DataFrame({"name": [text], "value": [float("nan")]}), note=text)
    chart = Chart(text, "", "", [Series("line", [1, 2], [1, float("nan")])])
    findings = Findings(text, [Section(text, [table], [chart], [text])])
    list(Files(tmp_path / "db", tmp_path / "page.html", tmp_path, "csv").write(findings))
    assert (tmp_path / "odd.csv").read_text().splitlines()[1] == f'"\'{text}",'
    tab = opened(browser, tmp_path / "page.html")
    assert tab.page.locator("#odd td").all_inner_texts() == [text, "NULL"]
    assert (tab.page.title(), tab.page.locator("img").count(), tab.errors) == (text, 0, [])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hedge", "--out", "page.txt"], "must end in .html"),
        (["hedge", "--format", "xls"], "not one of csv, json, parquet"),
        (["hedge", "--since", "May"], "--since 'May' is not a date"),
        (["hedge", "--since", GAP, "--until", GAP], "no contracts of XYZ on those days"),
        (["hedge", "--until", "2025-04-28"], "needs closes on 2 days"),
        (["hedge", "--proxy", "nowhere.csv"], "cannot read nowhere.csv"),
        (["study", "--only", "smile"], "--only 'smile' is not one of"),
        (["study", "--underlying", "XZY"], "did you mean 'XYZ'"),
    ],
)
def test_a_mistake_is_named(db, arguments, message):
    with pytest.raises(UndertowError, match=message):
        in_process(*arguments, "--db", db)


def test_a_flag_out_of_range_is_one_line(db):
    assert refusal("hedge", "--db", db, "--confidence", 95).startswith("undertow: --confidence: ")


def test_a_missing_library_names_the_extra(db, monkeypatch):
    monkeypatch.setitem(sys.modules, "statsmodels", None)
    with pytest.raises(UndertowError, match=r"statsmodels: pip install 'undertow\[research\]'"):
        in_process("study", "--db", db)


def test_help_loads_no_research_library():
    program = "import sys, undertow.cli; print({'pandas', 'statsmodels', 'numba'} & {*sys.modules})"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.strip() == "set()"


def test_a_store_from_before_some_columns_gives_the_same_findings(db, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "released/format-1.tar.gz") as archive:
        archive.extract("store.duckdb", tmp_path, filter="data")
    older = tmp_path / "store.duckdb"
    with duckdb.connect(str(older)) as connection:
        connection.execute(f"ATTACH '{shutil.copy(db, tmp_path / 'newer')}' AS newer (READ_ONLY)")
        for table in ("underlyings", "expiries", "contracts", "trades", "rejects"):
            held = ", ".join(f'"{name}"' for name in connection.table(table).columns)
            connection.execute(f"DELETE FROM {table}")
            connection.execute(f"INSERT INTO {table} SELECT {held} FROM newer.{table}")
    for name, path in (("older", older), ("newer", tmp_path / "newer")):
        written = ["--tables", tmp_path / f"{name}-tables", "--out", tmp_path / f"{name}.html"]
        in_process("hedge", "--db", path, *written)
    then, now = (pd.read_csv(tmp_path / f"{name}-tables/daily.csv") for name in ("older", "newer"))
    assert len(now) > 0
    pd.testing.assert_frame_equal(then, now)
    in_process("study", "--db", older, "--out", tmp_path / "study.html", "--fit-days", 1)
