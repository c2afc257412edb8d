"""The one check of the service's version, which stops an operator and never an agent."""

import json
from pathlib import Path

import pytest

from tamperline import VERSION
from tamperline_client import Client, ServiceTooOld, version
from tests.support.system import VIOLATIONS
from tests.support.wire import dead_url

UPGRADE = "upgrade the service first"
NO_ROUTE = 404, {}, b'{"message": "Not Found"}'  # the gateway's own answer


@pytest.fixture
def as_released(front):
    """Call it to make the service's answers those of a release that names no version."""

    def without_version(request):
        real = front.deliver(request)
        return real.status_code, {k: v for k, v in real.headers.items() if k != version.HEADER}, real.content

    def begin(lacking=None):
        front.before = lambda request: NO_ROUTE if lacking and lacking in request.path else without_version(request)

    return begin


@pytest.mark.parametrize(
    ("stated", "will_do"),
    [
        *((each, True) for each in ("1.10.3", "1.10.0", "1.11.0", "2.0.0", "1.10.0rc1")),
        *((each, False) for each in ("1.9.9", "0.11.0", "", None, "next", "9" * 5000)),
    ],
    ids=lambda value: str(value)[:10],
)
def test_a_service_will_do_from_the_clients_own_minor_release_on(monkeypatch, stated, will_do):
    monkeypatch.setattr(version, "VERSION", "1.10.3")

    assert version.is_recent_enough(stated) is will_do


def test_an_older_service_is_named_and_nothing_is_shown_or_changed(front, cli, node, as_released):
    id_ = node.violation_id()
    as_released(lacking="/v1/notification-status")

    for words, exits in [
        (["violations", "list"], 1),
        (["violations", "ack", id_, "-r", "x", "--each"], 1),
        (["nodes", "key", node.id], 1),
        (["destinations", "status"], 1),
        (["login"], 1),
        (["audit", "verify", "--platform"], 2),  # 1 would mean divergence
    ]:
        ran = cli(*words, exits=exits)
        assert (ran.out, UPGRADE in ran.err, VERSION in ran.err, ran.err.count("\n")) == ("", True, True, 1), words
    assert {each.method for each in front.seen} == {"GET"}


def test_an_older_service_is_sent_no_canary(front, cli, as_released):
    as_released()

    service, *others = json.loads(cli("doctor", "--json", exits=1).out)["parts"]

    assert (service["status"], UPGRADE in service["detail"]) == ("failed", True)
    assert {each["status"] for each in others} == {"not_checked"}
    assert {each.method for each in front.seen} == {"GET"}


@pytest.mark.parametrize("answer", [NO_ROUTE, (502, {}, b"<html>"), (200, {}, b"<html>")], ids=lambda each: each[0])
def test_an_answer_that_is_not_the_services_says_nothing_of_its_version(front, cli, answer):
    front.before = lambda _: answer

    for words in (["domains", "list"], ["domains", "create", "acme"]):
        assert UPGRADE not in cli(*words, exits=1).err


def test_the_version_costs_a_request_only_before_a_change_that_follows_no_answer(system, front, node):
    reader, writer = (Client(front.url, system.admin.token) for _ in range(2))

    list(reader.domains()), reader.put_domain(node.domain_id, "a")
    writer.put_domain(node.domain_id, "b"), writer.put_domain(node.domain_id, "c")

    assert [each.method for each in front.seen] == ["GET", "PUT", "GET", "PUT", "PUT"]


def test_a_spooled_decision_waits_for_the_upgrade(system, front, cli, node, as_released, monkeypatch):
    id_ = node.violation_id()
    with monkeypatch.context() as outage:
        outage.setenv("TAMPERLINE_URL", dead_url())
        cli("violations", "ack", id_, "-r", "x", exits=3)
    as_released()

    ran = cli("sync", exits=3)
    assert (ran.out, UPGRADE in ran.err) == ("0 sent, 0 refused, 1 waiting\n", True)
    with pytest.raises(ServiceTooOld):
        Client(front.url, system.admin.token).decide("acknowledge", id_, "x")

    front.before = lambda _: None
    assert cli("sync").out == "1 sent, 0 refused, 0 waiting\n"


def test_an_agent_enrols_reports_and_empties_its_spool_whatever_the_version(
    system, cli, node, as_released, monkeypatch
):
    monkeypatch.setenv("TAMPERLINE_ENROLMENT_TOKEN", cli("nodes", "tokens", "create", "-d", node.domain_id).out)
    as_released()
    cli("enrol")
    Path("tool").write_text("good")
    cli("scan", "--binary", "tool")
    with monkeypatch.context() as outage:
        outage.setenv("TAMPERLINE_URL", dead_url())
        for content in ("bad", "worse"):
            Path("tool").write_text(content)
            cli("scan", exits=3)
    assert cli("sync").out == "2 sent, 0 refused, 0 waiting\n"
    Path("tool").write_text("worst")

    assert json.loads(cli("scan", "--json").out)["heartbeat"] == "sent"
    assert len(system.admin.all(VIOLATIONS)) == 3
