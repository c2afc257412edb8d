"""No sequence of honest operations, with any text and with verification running meanwhile, looks like tampering."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from urllib.parse import quote

import pytest

from tamperline.verification import verify
from tests.support.audit import prefix
from tests.support.packages import Host, add_source, deb, file, judge, vouch
from tests.support.system import PLATFORM, PLATFORM_CHAIN, VIOLATIONS, at_once, expect, new_id, violation

AWKWARD = "\0\\\"'\n\r\t\b\x1f\x7f\x85\u2028\ufeff\uffff\udce9\ud800💥é %{}$ü,:"


def text(dice):
    return "".join(
        dice.choice([dice.choice(AWKWARD), chr(dice.randrange(0x110000))]) for _ in range(dice.randrange(12))
    )


def act(system, dice, people, nodes):
    person, node, domain_id = dice.choice(people), dice.choice(nodes), nodes[0].domain_id
    options = {"headers": {"User-Agent": quote(text(dice), errors="surrogatepass")}}
    path, roll = f"/v1/fleet/nodes/{node.id}", dice.random()
    if roll < 0.3:
        kinds = dice.choices(["binary_checksum", "ssh_host_key"], k=dice.randrange(4))
        return node.report(*(violation(kind=kind, artifact_id=text(dice)) for kind in kinds), **options)
    if roll < 0.7:
        rows = expect(person.get(VIOLATIONS, limit=4, **options), 200)["items"] or [{"id": new_id(), "status": "open"}]
        row = dice.choice(rows)
        likely = {"open": "acknowledge", "acknowledged": "resolve", "resolved": "reopen"}[row["status"]]
        return person.decide(dice.choice([likely, likely, "reopen"]), row["id"], text(dice), **options)
    if roll < 0.82:
        chain = prefix(dice.choice([domain_id, domain_id, PLATFORM_CHAIN]))
        return person.post(f"{chain}/erase-identity", {"identity_id": dice.choice(people).id}, **options)
    if roll < 0.88:
        return person.post(f"{prefix(domain_id)}/checkpoints")
    if roll < 0.92:
        assert person.delete(path).status_code in (204, 404)
    enrolment = {"domain_id": domain_id, "project_id": new_id(), "resource_id": new_id(), "name": text(dice)}
    assert person.put(path, enrolment).status_code < 500
    response = person.post(f"{path}/key")
    node.caller.token = response.json().get("token")
    return response


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_honest_work_never_raises_a_divergence(system, monkeypatch, seed):
    monkeypatch.setattr(verify, "STRIDE_WITH_EVIDENCE", 5)  # many seams
    domain_id = system.domain()
    nodes = [system.node(domain_id) for _ in range(3)]
    people = [system.person((PLATFORM, "admin"), (f"domain:{domain_id}", "admin")) for _ in range(3)]
    system.run_scheduled_job()

    def work(dice):
        return lambda: [act(system, dice, people, nodes).status_code for _ in range(50)]

    statuses = while_auditing(system, domain_id, *(work(random.Random(f"{seed}/{worker}")) for worker in range(3)))

    assert {200, 201, 202} <= {status for worker in statuses for status in worker} <= set(range(200, 500))


@pytest.mark.long
def test_upgrades_and_their_judging_never_raise_a_divergence(system, monkeypatch):
    monkeypatch.setattr(verify, "STRIDE_WITH_EVIDENCE", 7)
    domain_id, versions = system.domain(), [deb("tool", str(number)) for number in range(1, 6)]
    vouch(system, domain_id, *versions[:2])
    system.run_scheduled_job()

    def hosts(dice):
        for _ in range(3):
            host = Host(system.node(domain_id), versions[0], others=[file("/etc/hostname", str(dice.random()), "0644")])
            host.send()
            for version in versions[1:]:
                host.change(version, replacing=dice.choice([[], [file("/usr/bin/tool", "trojan")]]))
                if dice.random() < 0.5:
                    system.relay()
            if dice.random() < 0.6:
                expect(system.admin.delete(f"/v1/fleet/nodes/{host.node.id}"), 204)

    def sources():
        for version in versions[2:]:
            assert system.admin.delete(f"/v1/domains/{domain_id}/sources/{add_source(system, domain_id)}").is_success
            judge(system)
            vouch(system, domain_id, *versions[: versions.index(version) + 1])
            judge(system)

    while_auditing(system, domain_id, sources, *(partial(hosts, random.Random(seed)) for seed in range(2)))

    assert {"verdict.record", "node.delete", "node_integrity_violations.record"} <= {
        each["relation"] for each in system.entries(domain_id)
    }


def while_auditing(system, domain_id, *workers):
    """Returns what the workers return."""
    finished = threading.Event()

    def audit():
        while True:
            was_finished = finished.is_set()
            for chain_id in (domain_id, PLATFORM_CHAIN):
                verdict = expect(system.admin.post(f"{prefix(chain_id)}/verify", {"evidence": True}), 200)
                assert verdict["ok"], verdict
            system.deliver_receipts()
            system.relay()
            run = system.run_scheduled_job()
            assert (run["divergent"], run["failed"]) == ([], 0)
            if was_finished:
                return

    with ThreadPoolExecutor(1) as thread:
        auditing = thread.submit(audit)
        try:
            results = at_once(*workers)
        finally:
            finished.set()
        auditing.result()

    assert "audit_chain_divergence" not in {event["detail-type"] for event in system.events()}
    return results
