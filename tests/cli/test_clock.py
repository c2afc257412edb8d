"""Relative times are counted from the service's time, whatever this machine's clock says."""

import json
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from tamperline_client import clock
from tamperline_terminal.output import ago
from tests.support.system import checksum, expect

HOUR = timedelta(hours=1)
APPROVE = ("approvals", "add", "-d", "shop", "-r", "Release", "--digest", checksum("a"), "--path", "/a", "--json")


@pytest.fixture
def set_clock(monkeypatch):
    monkeypatch.setattr(clock, "_correction", timedelta(0))
    return lambda now: monkeypatch.setattr(clock, "times", SimpleNamespace(now=now))


@pytest.fixture(params=[9, -9], ids=["fast", "slow"])
def _wrong_clock(request, set_clock):
    set_clock(lambda: datetime.now(UTC) + request.param * HOUR)


@pytest.mark.usefixtures("_wrong_clock")
def test_an_approval_lasts_as_long_as_was_asked(system, cli):
    system.domain("shop")

    first, again = (json.loads(cli(*APPROVE, "--expires", "1h").out)["approvals"][0] for _ in range(2))

    life = datetime.fromisoformat(first["expires_at"]) - datetime.fromisoformat(first["created_at"])
    assert round(life / HOUR, 1) == 1
    assert again["id"] == first["id"]
    cli(*APPROVE, "--expires", (datetime.now(UTC) + HOUR).isoformat())
    assert "in the past" in cli(*APPROVE, "--expires", (datetime.now(UTC) - HOUR).isoformat(), exits=2).err


@pytest.mark.usefixtures("_wrong_clock")
def test_an_age_is_counted_back_from_the_services_time(system, cli):
    expect(system.node(system.domain("shop")).report(), 202)

    for listing in (("violations", "list"), ("audit", "list", "--domain", "shop")):
        assert json.loads(cli(*listing, "--since", "1h", "--json").out)
        assert not json.loads(cli(*listing, "--until", "1h", "--json").out)
    assert ago((datetime.now(UTC) - 3.5 * HOUR).isoformat()) == "3h ago"


@pytest.mark.parametrize(
    ("dates", "wanted"),
    [
        (["Sat, 31 Jan 2026 12:00:00 GMT"], "12:00:00.900000"),
        (["Sat, 31 Jan 2026 11:59:50 GMT"], "11:59:50"),
        (["Sat, 31 Jan 2026 12:00:01 GMT"], "12:00:01"),
        (["soon"], "12:00:00.900000"),
        ([], "12:00:00.900000"),
    ],
)
def test_only_a_date_that_contradicts_the_clock_corrects_it(set_clock, dates, wanted):
    set_clock(lambda: datetime(2026, 1, 31, 12, 0, 0, 900_000, UTC))

    clock.learn(dates, took=0.1)

    assert clock.now().time().isoformat() == wanted
