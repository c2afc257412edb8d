"""What cannot be delivered waits in the spool, and is then delivered exactly once."""

import json
import stat
import subprocess

import pytest

from tamperline_client import Client, Spooled
from tamperline_client.call import Call
from tamperline_client.spool import Spool
from tests.support.process import COMMAND, environment
from tests.support.system import at_once, new_id, violation
from tests.support.wire import DROP, dead_url


@pytest.fixture
def spool(tmp_path):
    return tmp_path / "spool.ndjson"


@pytest.fixture
def clients(system, front, node, spool, pauses):
    """One for which the service is down, and one for which it is up."""
    credentials = {
        "node_key": node.caller.token,
        "ledger_token": system.admin.ledger_credentials()["Authorization"][7:],
    }
    return [Client(url, system.admin.token, spool=spool, **credentials) for url in (dead_url(), front.url)]


def spooled(send, *arguments, **options):
    with pytest.raises(Spooled):
        send(*arguments, **options)


def artifacts(system):
    return [row["artifact_id"] for row in system.rows("SELECT * FROM node_integrity_violation ORDER BY reported_at")]


@pytest.mark.long
def test_a_spool_replays_exactly_once_even_if_sync_is_killed_halfway(system, front, node, clients, spool):
    down, up = clients
    finding = node.violation_id(artifact_id="first")
    for n in range(3):
        spooled(down.report, [violation(artifact_id=f"tool-{n}")])
        spooled(down.decide, "acknowledge", finding, "same words")
        spooled(down.ledger_action, "reopen", finding, tenant=node.domain_id, comment="same words")
    variables = {"TAMPERLINE_URL": front.url, "TAMPERLINE_TOKEN": system.admin.token}
    variables |= {"TAMPERLINE_NODE_KEY": node.caller.token, "TAMPERLINE_SPOOL": str(spool)}
    variables["TAMPERLINE_LEDGER_TOKEN"] = system.admin.ledger_credentials()["Authorization"][7:]
    assert stat.S_IMODE(spool.stat().st_mode) == 0o600
    assert not any(secret in spool.read_text() for secret in ("nsk_", "eyJ", "Bearer"))

    # Killed when the fifth call has been committed, and before it hears of that.
    front.after = lambda _: (first.kill() or DROP) if [each.method for each in front.seen].count("POST") == 5 else None
    first = subprocess.Popen([COMMAND, "sync"], env=environment(variables))
    assert first.wait(120) == -9
    second = subprocess.run([COMMAND, "sync"], env=environment(variables), capture_output=True, text=True)

    assert (second.returncode, second.stderr, spool.read_text()) == (0, "", "")
    assert artifacts(system) == ["first", "tool-0", "tool-1", "tool-2"]
    assert [step["action"] for step in up.violation(finding)["history"]] == ["acknowledge", "reopen"] * 3


def test_a_torn_line_or_a_refused_item_neither_blocks_nor_loses_the_rest(system, node, clients, spool):
    down, up = clients
    spooled(down.report, [violation(artifact_id="before")])
    spooled(down.report, [violation(kind="nonsense")])
    spooled(down.decide, "resolve", new_id(), "no such violation")
    whole = spool.read_bytes()
    spool.write_bytes(whole + whole[:70])
    Spool(spool).add(
        Call(
            "POST",
            node.path,
            json.dumps({"violations": [violation(artifact_id="after")]}),
            credential=f"node:{node.id}",
        )
    )
    with spool.open("ab") as file:
        file.write(
            b"\xff\x00[[\n" + whole.splitlines()[2].replace(b"integrity-violations/", b"fleet/") + b"\n" + whole[:9]
        )

    result = up.sync()

    assert (result.sent, len(result.refused), result.waiting, spool.read_text()) == (2, 6, {}, "")
    assert artifacts(system) == ["before", "after"]
    rejects = [json.loads(line) for line in spool.with_name("spool.ndjson.rejected").read_text().splitlines()]
    assert "integrity_violation_kind_invalid" in rejects[0]["why"]
    assert [each["line"].encode() for each in rejects[:3]] == [*whole.splitlines()[1:], whole[:70]]


def test_a_new_action_never_overtakes_a_waiting_one(node, clients):
    down, up = clients
    finding = node.violation_id()
    spooled(down.decide, "acknowledge", finding, "first")

    assert up.decide("resolve", finding, "second")["status"] == "resolved"


@pytest.mark.parametrize("obstacle", ["no token", "an expired token", "a wrong address", "a proxy's refusal"])
@pytest.mark.long
def test_what_cannot_be_judged_yet_keeps_waiting_and_holds_up_no_other_credential(
    system, front, node, clients, spool, obstacle
):
    down, up = clients
    finding = node.violation_id(artifact_id="first")
    spooled(down.decide, "acknowledge", finding, "x")
    spooled(down.decide, "resolve", finding, "x")
    spooled(down.report, [violation(artifact_id="second")])
    token = {"no token": None, "an expired token": system.rig.issuer.token("admin", seconds=-600)}.get(obstacle, "x")
    foreign = (400 if "proxy" in obstacle else 404, {}, b"<html>No</html>")
    front.before = lambda request: foreign if request.headers["authorization"] == "Bearer x" else None

    result = Client(front.url, token, node_key=node.caller.token, spool=spool).sync()

    assert (result.sent, result.refused, result.waiting) == (1, [], {"operator": 2})
    assert result.needs_credential is ("token" in obstacle)
    assert up.sync().sent == 2
    assert up.violation(finding)["status"] == "resolved"


def test_writers_and_syncs_at_once_lose_nothing(system, node, clients, spool):
    stopped, up = Client(None, node_key=node.caller.token, spool=spool), clients[1]

    def write(name):
        return lambda: [spooled(stopped.report, [violation(artifact_id=f"{name}-{n}")]) for n in range(10)]

    at_once(write("a"), write("b"), *[lambda: [up.sync() for _ in range(10)]] * 2)
    up.sync()

    assert sorted(artifacts(system)) == [f"{name}-{n}" for name in "ab" for n in range(10)]


def test_a_call_for_another_service_stays_where_it_is(system, node, clients, spool):
    Spool(spool, "production.example").add(
        Call("POST", node.path, json.dumps({"violations": [violation()]}), credential=f"node:{node.id}")
    )

    result = clients[1].sync()

    assert (result.sent, result.waiting, artifacts(system)) == (0, {"production.example": 1}, [])


def test_a_spooled_bulk_action_that_could_not_be_done_is_told(node, clients):
    spooled(clients[0].decide_many, "resolve", "x", ids=[node.violation_id(), node.violation_id()])

    assert clients[1].sync().refused == ["/v1/integrity-violations/bulk: 0 changed, the rest illegal_transition"]
