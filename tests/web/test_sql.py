import csv
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pyarrow as pa
import pytest

import undertow
from tests.support.commands import refusal, running, stored, wait_until, write_events
from tests.support.simulated import simulated_records
from tests.support.tapes import play, spot
from undertow.cli.hosting import hosting
from undertow.schemas.settings import Settings

TOKEN = "a-token-for-this-test-only"


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    settings = Settings(query={"timeout": "2s", "max_rows": 50_000})
    with hosting(tmp_path_factory.mktemp("store") / "db.duckdb", settings) as hosted:
        hosted.store.commit(
            {"underlyings": play([spot(0, 100)]).table("underlyings")}, whole_frames=True
        )
        yield hosted


def ask(url, query="SELECT 1", wanted="json", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return httpx.post(
        f"{url}/sql",
        params={"format": wanted},
        content=query,
        headers=headers,
        trust_env=False,
        timeout=60,
    )


def test_each_format_and_way_of_asking(host):
    query, rows = (
        "SELECT underlying, spot FROM latest_underlyings",
        [{"underlying": "XYZ", "spot": 100}],
    )
    assert ask(host.url, query).json() == rows
    assert httpx.get(f"{host.url}/sql", params={"query": query}, trust_env=False).json() == rows
    assert httpx.post(f"{host.url}/sql", json={"query": query}, trust_env=False).json() == rows
    assert list(csv.reader(io.StringIO(ask(host.url, query, "csv").text)))[1] == ["XYZ", "100"]
    assert pa.ipc.open_stream(ask(host.url, query, "arrow").content).read_all().to_pylist() == rows
    assert undertow.connect(host.store.path).sql(query).to_pylist() == rows
    assert ask(host.url, f"{query} WHERE false").json() == []


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("DELETE FROM underlyings", "read-only"),
        ("SELECT 1; DROP TABLE trades", "read-only"),
        ("COPY underlyings TO '{folder}/out.csv'", "read-only"),
        ("ATTACH '{folder}/other.duckdb'", "read-only"),
        ("SET memory_limit = '9GB'", "read-only"),
        ("INSTALL httpfs", "read-only"),
        ("FROM read_text('{folder}/secret.txt')", r"read_text\(\) is not allowed"),
        ("SELECT (SELECT count(*) FROM read_blob('{folder}/db.duckdb'))", "not allowed"),
        ("FROM '{folder}/db.duckdb'", "files are not allowed"),
        ("FROM db.duckdb", "files are not allowed"),
        ("SELECT json_serialize_plan('FROM read_csv(''{folder}/db.duckdb'')')", "not allowed"),
        ("FROM query('FROM checkpoint()')", "not allowed"),
        ("SELECT count(*) FROM range(1000000000000000)", "ran past 2 s"),
        ("FROM range(1000000000000)", "over 50,000 rows"),
        ("SELECT repeat('x', 10000) || range FROM range(45000)", "MB|memory"),
        ("SELECT " + "1 + " * 30_000 + "1", "limited to"),
        ("SELECT nope FROM trades", "nope"),
    ],
    ids=lambda text: text[:30],
)
def test_a_query_that_may_not_run_says_why_and_harms_nothing(host, query, message, monkeypatch):
    connection, folder = undertow.connect(host.store.path), host.store.path.parent
    monkeypatch.chdir(folder)
    (folder / "secret.txt").write_text("secret")
    with pytest.raises(undertow.UndertowError, match=message):
        connection.sql(query.format(folder=folder))
    assert connection.sql("FROM underlyings").num_rows == 1
    assert {path.name.partition(".")[0] for path in folder.iterdir()} == {"db", "secret"}


def test_a_long_answer_is_whole_in_each_format(host):
    query, numbers = "SELECT range AS n FROM range(25000)", range(25_000)
    assert ask(host.url, query).json() == [{"n": n} for n in numbers]
    assert ask(host.url, query, "csv").text.split() == ['"n"', *map(str, numbers)]
    assert ask(host.url, f"{query} WHERE false", "csv").text.split() == ['"n"']


def test_text_far_larger_than_its_rows_is_cut_off(tmp_path):
    query = f"SELECT true AS {'n' * 2000} FROM range(5000)"
    with hosting(tmp_path / "db", Settings(query={"max_megabytes": 1})) as hosted:
        assert "over 8 MB as text" in ask(hosted.url, query).json()["error"]
        assert len(ask(hosted.url, query, "csv").text.split()) == 5001


def test_other_sites_are_turned_away(host):
    assert ask(host.url, Origin=host.url).status_code == 200
    for headers in (
        {"Host": "rebound.example"},
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
    ):
        assert ask(host.url, **headers).status_code == 403


def test_any_other_address_needs_a_token_and_then_so_does_every_query(tmp_path):
    with (
        pytest.raises(undertow.UndertowError, match="needs a token"),
        hosting(None, Settings(http={"host": "0.0.0.0"})),
    ):
        pass
    with hosting(tmp_path / "db", Settings(http={"token": TOKEN})) as hosted:
        assert (
            ask(hosted.url).status_code
            == ask(hosted.url, Authorization="Bearer wrong").status_code
            == 401
        )
        assert (
            ask(hosted.url, Authorization=f"Bearer {TOKEN}", Host="undertow.example").status_code
            == 200
        )
        assert httpx.get(f"{hosted.url}/readyz", trust_env=False).status_code == 200
        assert undertow.connect(tmp_path / "db").sql("SELECT 1").num_rows == 1
        assert (tmp_path / "db.server").stat().st_mode & 0o077 == 0
    assert not (tmp_path / "db.server").exists()


def test_a_second_writer_is_refused(host):
    with (
        pytest.raises(undertow.UndertowError, match="is writing"),
        hosting(host.store.path, Settings()),
    ):
        pass
    assert "already served" in refusal("serve", "--db", host.store.path)


def test_ten_clients_and_a_memory_hog_query_throughout_a_run(tmp_path):
    tape = simulated_records(seconds=150, expiries=4, strikes=20)
    db, finished = tmp_path / "db", threading.Event()

    def watch(_):
        counts = []
        while not finished.is_set():
            try:
                counts.append(
                    undertow.connect(db)
                    .sql("SELECT count(*) AS n FROM underlyings")["n"][0]
                    .as_py()
                )
            except undertow.UndertowError as error:
                assert "writer needs the memory" in str(error)  # noqa: PT017
            finished.wait(0.05)
        return counts

    with running(
        "replay", write_events(tmp_path / "tape", tape), "--db", db, log=tmp_path / "log"
    ) as writer:
        wait_until((tmp_path / "db.server").exists)
        with ThreadPoolExecutor(10) as pool:
            watched = pool.map(watch, range(10))
            try:
                with pytest.raises(undertow.UndertowError, match=r"memory"):
                    undertow.connect(db).sql("SELECT list(range) FROM range(5000000000)")
                assert writer.wait(200) == 0
            finally:
                finished.set()
    frames = play(tape).table("underlyings")
    assert stored(db, "underlyings").equals(frames)
    for counts in watched:
        assert counts == sorted(counts)
        assert counts[0] < len(frames)

    with running("serve", "--db", db, log=tmp_path / "serve") as server:
        url = wait_until(lambda: (tmp_path / "serve").read_text().split()[-1:])[0]
        assert ask(url, "SELECT count(*) AS n FROM underlyings").json() == [{"n": len(frames)}]
        server.terminate()
        assert server.wait(60) == 0


def test_a_brief_command_answers_too_and_ends_whether_or_not_it_was_asked(tmp_path):
    with hosting(tmp_path / "unasked", Settings(), brief=True):
        pass
    with hosting(tmp_path / "db", Settings(), brief=True):
        assert undertow.connect(tmp_path / "db").sql("SELECT 7 AS n")["n"].to_pylist() == [7]
    assert not [*tmp_path.glob("*.server")]
