import os
import subprocess
import threading
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from infra.kafka.broker import Broker, missing_tools
from infra.postgres import server as postgres
from tests.support.kafka import PASSWORD, USER
from tests.support.tapes import european
from undertow.schemas.settings import Settings

# The first example of a test may wait for a kernel to compile.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

_SLOW_FIXTURES = {"broker", "browser", "market_data", "postgres_server"}
_NOT_QUICK = "starts a process"


def pytest_addoption(parser):
    parser.addoption("--kills", type=int, default=3, help="how many the chaos test deals")
    parser.addoption("--quick", action="store_true", help="no broker, browser or other process")


@pytest.fixture(scope="session", autouse=True)
def _quick(request):
    """With `--quick`, whatever would start a process is skipped, so no test needs a mark."""
    start = subprocess.Popen.__init__

    def skipping(process, args, *arguments, **options):
        # One is part of any query, and light; the other only saves time.
        is_usual = "undertow.store.sandbox.worker" in args or "undertow.runtime.precompile" in args
        if not is_usual and threading.current_thread() is threading.main_thread():
            pytest.skip(_NOT_QUICK)
        start(process, args, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("quick"):
            patch.setattr(subprocess.Popen, "__init__", skipping)
        yield


def pytest_collection_modifyitems(config, items):
    if config.getoption("quick"):
        items[:] = [item for item in items if not _SLOW_FIXTURES.intersection(item.fixturenames)]


def _fail_skips_in_ci(report):
    if report.skipped and os.environ.get("CI") and _NOT_QUICK not in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"a skip is a failure in CI: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_skips_in_ci((yield))


@pytest.fixture(scope="session")
def market_data():
    if not (folder := os.environ.get("UNDERTOW_MARKET_DATA")):
        pytest.skip("needs real market data: set UNDERTOW_MARKET_DATA")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    """A self-signed certificate for 127.0.0.1, beside its key in one PEM file."""
    if reason := missing_tools():
        pytest.skip(reason)
    pem = tmp_path_factory.mktemp("tls") / "broker.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=127.0.0.1"
    extension = ["-addext", "subjectAltName=IP:127.0.0.1"]
    made = subprocess.run(
        [*request.split(), *extension, "-keyout", "-", "-out", "-"], check=True, capture_output=True
    )
    pem.write_bytes(made.stdout)
    return pem


@pytest.fixture(scope="session")
def broker(tmp_path_factory, certificate):
    secure = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(certificate),
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            "org.apache.kafka.common.security.plain.PlainLoginModule required "
            f'user_{USER}="{PASSWORD}";'
        ),
    }
    with Broker(tmp_path_factory.mktemp("kafka"), secure=secure) as running:
        yield running


@pytest.fixture
def kafka_settings(broker):
    """Settings whose topics no other test uses."""
    prefix = f"t{uuid.uuid4().hex[:8]}"
    return Settings(brokers=broker.address, prefix=prefix, instruments=european())


@pytest.fixture(scope="session")
def postgres_server():
    if reason := postgres.missing_tools():
        pytest.skip(reason)
    with postgres.temporary_server() as running:
        yield running


@pytest.fixture
def postgres_settings(postgres_server):
    """Settings whose schema no other test uses."""
    return Settings(postgres=postgres_server.url(), postgres_schema=f"t{uuid.uuid4().hex[:8]}")
