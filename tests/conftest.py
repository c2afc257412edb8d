import gc
import io
import json
import time
from contextlib import ExitStack
from types import SimpleNamespace
from unittest import mock

import hypothesis
import pytest

from tamperline.telemetry import logger
from tamperline_client import transport
from tests.support import bus as bus_support
from tests.support import rig as rig_support
from tests.support import spicedb as spicedb_support
from tests.support import wire

pytest.register_assert_rewrite("tests.support.system", "tests.support.openapi", "tests.support.audit")
from tests.support import databases, listener, oidc_provider  # noqa: E402
from tests.support import system as system_support  # noqa: E402
from tests.support.audit import Chain  # noqa: E402
from tests.support.prepared import prepared  # noqa: E402

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(hypothesis.HealthCheck)
)
hypothesis.settings.load_profile("seeded")

gc.set_threshold(100_000)  # most objects come from loading libraries and collecting tests, and stay


def pytest_collection_finish():
    gc.freeze()


def pytest_sessionfinish():
    gc.collect()  # what leaked still warns
    gc.freeze()  # or pytest would look through everything five more times


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    """The command remembers the last stack and login. The user's must stay as they are."""
    with mock.patch.dict("os.environ", XDG_STATE_HOME=str(tmp_path_factory.mktemp("state"))):
        yield


@pytest.fixture(scope="session")
def rig():
    with rig_support.running(aws_in_process=True) as running:
        yield running


@pytest.fixture(scope="session")
def lender(rig):
    with databases.lending(rig) as lending:
        yield lending


@pytest.fixture
def system(rig, lender):
    with system_support.borrowed(rig, lender) as running:
        yield running


@pytest.fixture
def node(system):
    return prepared(system, system_support.System.node)


@pytest.fixture
def chain(system):
    return prepared(system, Chain)


@pytest.fixture
def listen(system):
    with ExitStack() as parts:
        yield lambda chain_id, type_="webhook": parts.enter_context(listener.running(system, chain_id, type_))


@pytest.fixture
def bus(rig):
    with bus_support.running(rig) as running:
        yield running


@pytest.fixture
def engine(rig):
    """SpiceDB, not yet attached to a system."""
    spicedb_support.require_engine()
    with spicedb_support.running(rig) as running:
        yield running


@pytest.fixture(scope="session")
def provider():
    """npm's oidc-provider, not yet attached to a system."""
    with oidc_provider.running() as running:
        yield running


@pytest.fixture
def spicedb(system, engine):
    assert engine.attach(system)["Status"] == "SUCCESS"
    return engine


@pytest.fixture(params=["built-in", pytest.param("spicedb", marks=pytest.mark.long)])
def either_authorizer(request, system):
    if request.param == "spicedb":
        request.getfixturevalue("spicedb")


class Telemetry:
    def __init__(self, log, capsys):
        self._log, self._capsys, self._printed = log, capsys, ""

    @property
    def text(self):
        self._printed += self._capsys.readouterr().out
        return self._log.getvalue() + self._printed

    @property
    def records(self):
        return [json.loads(line) for line in self.text.splitlines()]

    def metric(self, name):
        return sum(sum(record[name]) for record in self.records if "_aws" in record and name in record)


@pytest.fixture(autouse=True)
def telemetry(capsys):
    """All that the functions log and measure during a test."""
    log = io.StringIO()
    previous = logger.registered_handler.setStream(log)
    yield Telemetry(log, capsys)
    logger.registered_handler.setStream(previous)
    print(log.getvalue())  # noqa: T201 - shown when the test fails


@pytest.fixture
def front(system):
    with wire.running(system) as running:
        yield running


@pytest.fixture
def pauses(monkeypatch):
    """The client's waits between attempts, recorded instead of waited."""
    recorded = []
    monkeypatch.setattr(transport, "time", SimpleNamespace(sleep=recorded.append, monotonic=time.monotonic))
    return recorded


@pytest.fixture
def cli(system, front, pauses, tmp_path, monkeypatch):
    """The command, signed in as the admin, in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("TAMPERLINE_URL", front.url)
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.admin.token)
    return wire.command
