"""The relay judges every inventory that is due, raises what nothing explains, and clears what no longer holds."""

import json
from datetime import timedelta
from uuid import UUID

import pytest

from outbox_relay import judging as turns
from tamperline.outbox import relay
from tamperline.packages import documents, manifests
from tamperline.packages.hosts import claims, judging, raising, verdicts
from tamperline.times import now
from tests.support.packages import Host, add_source, deb, file, judge, vouch
from tests.support.system import at_once, expect

OLD, NEW = deb("tool", "1"), deb("tool", "2")
TROJAN = file("/usr/bin/tool", "trojan")
PACKAGE = "package:tool:amd64=2"


def raised(system, node):
    rows = system.rows("SELECT * FROM node_integrity_violation WHERE node_id = %s ORDER BY id", node.id)
    return [(row["artifact_id"], json.loads(row["observed_attributes"])["verdict"], row["status"]) for row in rows]


def violation_id(system, node):
    return system.rows("SELECT id FROM node_integrity_violation WHERE node_id = %s", node.id)[0]["id"]


@pytest.fixture
def wait(system, monkeypatch):
    """Lets so many seconds pass for the relay, and runs it. The time of a report is evidence, and cannot be moved."""
    passed = []

    def wait(seconds):
        passed.append(seconds)
        monkeypatch.setattr(claims, "now", lambda: now() + timedelta(seconds=sum(passed)))
        system.db.execute("UPDATE inventory SET due_at = due_at - make_interval(secs => %s)", (seconds,))
        system.relay()

    return wait


def test_a_verified_upgrade_is_two_entries_and_what_hides_in_it_is_raised(system, node):
    intruded = system.node(node.domain_id)
    vouch(system, node.domain_id, OLD, NEW)
    before = len(system.entries(node.domain_id))
    Host(node, OLD).change(NEW)
    Host(intruded, OLD).change(NEW, replacing=[TROJAN])
    judge(system)
    system.relay()

    entries = system.entries(node.domain_id)[before:]
    assert [each["relation"] for each in entries if each["object_id"] == node.id] == [
        "inventory.record",
        "verdict.record",
    ]
    assert (raised(system, node), raised(system, intruded)) == ([], [(TROJAN.path, "differs", "open")])
    alerts = [each["detail"] for each in system.events() if each["detail-type"] == "integrity_alert"]
    assert [each["node_id"] for each in alerts] == [intruded.id]
    assert system.count("inventory", "due_at IS NULL AND waits_for IS NULL AND verdict IS NOT NULL") == 2


def test_an_upgrade_is_unchecked_after_five_minutes_and_clears_itself_once_it_can_be_checked(system, node, wait):
    add_source(system, node.domain_id)
    Host(node, OLD).change(NEW)
    wait(0)
    wait(290)
    assert (raised(system, node), system.count("verdict")) == ([], 0)
    wait(11)
    assert raised(system, node) == [(PACKAGE, "unchecked", "open")]

    vouch(system, node.domain_id, OLD, NEW)
    judge(system)

    assert raised(system, node) == [(PACKAGE, "unchecked", "resolved")]
    (last,) = system.rows("SELECT id::text FROM verdict WHERE position = 2")
    steps = system.rows(
        "SELECT DISTINCT reason, annotations::json ->> 'verdict_id' AS by FROM integrity_violation_transition"
    )
    assert steps == [{"reason": verdicts.CLEARED, "by": last["id"]}]


def test_an_inventory_that_cannot_be_judged_holds_up_no_other_and_becomes_a_finding(system, node, wait, telemetry):
    other = system.node(node.domain_id)
    vouch(system, node.domain_id, OLD, NEW)
    inventory_id = Host(node, OLD, others=[file("/etc/own")]).change(NEW)
    Host(other, OLD).change(NEW, replacing=[TROJAN])
    (row,) = system.rows("SELECT digest FROM inventory WHERE id = %s", inventory_id)
    root = documents.id_of(UUID(node.domain_id), row["digest"].hex())
    (kept,) = system.rows("SELECT body FROM document WHERE id = %s", root)
    system.db.execute("UPDATE document SET body = '' WHERE id = %s", (root,))

    wait(0)
    assert raised(system, other) == [(TROJAN.path, "differs", "open")]
    assert telemetry.metric("NotifyFailures") == 2  # it is tried once more at once
    wait(71)
    wait(71)
    assert raised(system, node) == []
    wait(160)
    wait(71)
    assert raised(system, node) == [("package:*:*=*", "unchecked", "open")]

    system.db.execute("UPDATE document SET body = %s WHERE id = %s", (kept["body"], root))
    wait(71)
    assert raised(system, node) == [("package:*:*=*", "unchecked", "resolved")]


@pytest.mark.long
def test_a_slow_package_does_not_delay_the_news_of_another(system, node):
    slow = deb("slow", "2")
    vouch(system, node.domain_id, OLD, NEW)
    Host(node, OLD, deb("slow", "1")).change(NEW, slow, replacing=[TROJAN])
    judge(system)
    assert raised(system, node) == [(TROJAN.path, "differs", "open")]

    vouch(system, node.domain_id, deb("slow", "1"), slow)
    judge(system)
    assert (len(raised(system, node)), system.count("verdict"), system.count("inventory", "due_at IS NULL")) == (
        1,
        2,
        1,
    )


@pytest.mark.long
def test_a_source_that_comes_months_later_checks_what_waited_and_leaves_what_people_hold(system, node, wait):
    held, reopened, trojaned = (system.node(node.domain_id) for _ in range(3))
    for each in (node, held, reopened):
        Host(each, OLD).change(NEW)
    Host(trojaned, OLD, replacing=[TROJAN]).send()
    judge(system)
    assert (raised(system, node), raised(system, trojaned)) == ([(PACKAGE, "no_source", "open")], [])
    for action, whose in (("acknowledge", held), ("acknowledge", reopened), ("reopen", reopened)):
        expect(system.admin.decide(action, violation_id(system, whose)), 200)

    add_source(system, node.domain_id)
    system.db.execute("UPDATE inventory SET due_at = now()")
    wait(90 * 86400)
    assert system.count("verdict") == 4
    vouch(system, node.domain_id, OLD, NEW)
    judge(system)

    statuses = [status for each in (node, held, reopened) for *_, status in raised(system, each)]
    assert statuses == ["resolved", "acknowledged", "open"]
    assert raised(system, trojaned) == [(TROJAN.path, "differs", "open")]
    system.db.execute("UPDATE inventory SET due_at = now()")
    judge(system)
    assert system.count("verdict") == 8


@pytest.mark.long
def test_manifests_that_come_one_by_one_give_one_more_verdict_unless_a_fetch_fails(system, node, wait):
    olds, news = ([deb(name, version) for name in "abc"] for version in "12")
    add_source(system, node.domain_id)
    Host(node, *olds).change(*news)
    wait(301)
    for number in (0, 1):
        vouch(system, node.domain_id, olds[number], news[number])
        judge(system)
    assert system.count("verdict") == 1

    system.db.execute("UPDATE wanted_package SET reason = 'the source answered 503' WHERE name = 'c'")
    wait(301)
    assert [status for *_, status in raised(system, node)] == ["resolved", "resolved", "open"]


@pytest.mark.long
def test_a_row_that_its_entry_does_not_vouch_for_is_not_believed(system, node, wait):
    clean, planted = system.node(node.domain_id), system.node(node.domain_id)
    vouch(system, node.domain_id, OLD, NEW)
    clean_id = Host(clean, OLD).change(NEW)
    Host(system.node(node.domain_id), OLD).change(NEW, replacing=[TROJAN])
    judge(system)
    swapped_id, planted_id = (Host(each, OLD).change(NEW, replacing=[TROJAN]) for each in (node, planted))
    swap = "UPDATE inventory SET digest = (SELECT digest FROM inventory WHERE id = %s) WHERE id = %s"
    system.db.execute(swap, (clean_id, swapped_id))
    copy = "SELECT gen_random_uuid(), %s, 1, now(), digest, batch_ids FROM verdict WHERE batch_ids <> '{}'"
    system.db.execute(f"INSERT INTO verdict {copy}", (planted_id,))

    for seconds in (0, 71, 71):
        wait(seconds)

    assert raised(system, node) == [("package:*:*=*", "unchecked", "open")]
    assert raised(system, planted) == [(TROJAN.path, "differs", "open")]


@pytest.mark.long
def test_an_inventory_that_kills_the_relay_is_tried_alone_and_becomes_a_finding(system, node, wait, monkeypatch):
    other, real = system.node(node.domain_id), judging.judge.judge
    vouch(system, node.domain_id, OLD, NEW)
    Host(node, OLD, others=[file("/etc/own")]).change(NEW)
    Host(other, OLD).change(NEW, replacing=[TROJAN])

    def deadly(inventory, *more):
        if inventory.others:
            raise SystemExit
        return real(inventory, *more)

    monkeypatch.setattr(judging.judge, "judge", deadly)
    for seconds in (0, 71, 230):
        with pytest.raises(SystemExit):  # noqa: PT012
            wait(seconds)
            system.relay()
        judge(system)

    assert raised(system, other) == [(TROJAN.path, "differs", "open")]
    assert raised(system, node) == [("package:*:*=*", "unchecked", "open")]


@pytest.mark.long
def test_a_verdict_lands_with_its_violations_or_not_at_all(system, node, wait):
    Host(node, OLD).change(NEW)
    with system.failing("audit_entry", when="NEW.relation = 'verdict.record'"):
        wait(0)
    assert (system.count("verdict"), raised(system, node)) == (0, [])
    wait(71)
    assert raised(system, node) == [(PACKAGE, "no_source", "open")]


@pytest.mark.long
def test_a_manifest_that_arrives_while_the_relay_judges_is_not_missed(system, node, monkeypatch):
    add_source(system, node.domain_id)
    Host(node, OLD).change(NEW)
    judge(system)
    system.db.execute("UPDATE inventory SET due_at = now()")
    real = manifests.want

    def want(*arguments, **options):
        monkeypatch.undo()
        vouch(system, node.domain_id, OLD, NEW)
        return real(*arguments, **options)

    monkeypatch.setattr(manifests, "want", want)
    judge(system)
    system.fetch_packages()
    judge(system)
    assert system.count("inventory", "verdict IS NOT NULL AND due_at IS NULL") == 1


@pytest.mark.long
def test_any_number_of_differences_is_raised_in_steps_and_each_once(system, node, monkeypatch):
    monkeypatch.setattr(judging, "RAISING_SECONDS", 0)
    paths = [f"/usr/lib/tool/{number}" for number in range(raising.MAX_RAISED + 200)]
    old, new = (deb("tool", version, *(file(path, version) for path in paths)) for version in "12")
    vouch(system, node.domain_id, old, new)
    Host(node, old).change(new, replacing=[file(path, "trojan") for path in paths])
    judge(system)

    assert sorted(path for path, *_ in raised(system, node)) == sorted(paths)
    assert [len(row["batch_ids"]) for row in system.rows("SELECT batch_ids FROM verdict ORDER BY position")] == [8, 2]


@pytest.mark.long
def test_upgrades_come_before_first_scans_and_relays_at_once_judge_each_once(system, node, monkeypatch):
    monkeypatch.setattr(claims, "_CLAIM", claims._CLAIM.replace(f"LIMIT {claims.BATCH}", "LIMIT 2"))
    nodes = [system.node(node.domain_id) for _ in range(8)]
    Host(node, OLD).send()
    upgrade = Host(node, OLD).change(NEW)
    (first,) = claims.take(system.db, system.pepper, UUID(node.domain_id))
    assert first.inventory.id == upgrade
    claims.give_back(system.db, [first])
    for each in nodes:
        Host(each, OLD).change(NEW)
    assert system.queue_url

    at_once(system.relay, system.relay, system.relay, *(each.report for each in nodes[:2]))
    judge(system)

    assert system.count("verdict") == system.count("inventory", "attempts = 0") == 10
    assert system.count("node_integrity_violation", "artifact_id = %s", PACKAGE) == 9
    system.assert_linked(node.domain_id)


@pytest.mark.long
def test_a_backlog_of_events_does_not_hold_up_judging(system, node, monkeypatch):
    monkeypatch.setattr(turns, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr(relay, "CLAIM_SIZE", 1)
    for _ in range(3):
        expect(node.report(), 202)
    Host(node, OLD).change(NEW)
    system.relay()

    published = system.rows("SELECT published_at FROM outbox_events WHERE event_type = 'integrity_alert' ORDER BY id")
    assert system.rows("SELECT judged_at FROM verdict")[0]["judged_at"] < published[2]["published_at"]


@pytest.mark.long
def test_a_node_that_is_deleted_while_it_is_judged_costs_its_batch_nothing(system, node, monkeypatch, telemetry):
    other, real = system.node(node.domain_id), verdicts.store
    vouch(system, node.domain_id, OLD, NEW)
    for each in (node, other):
        Host(each, OLD).change(NEW)

    def store(*arguments):
        expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}"), 204)
        return real(*arguments)

    monkeypatch.setattr(verdicts, "store", store)
    system.relay()
    assert (system.count("verdict"), system.count("inventory"), telemetry.metric("NotifyFailures")) == (1, 1, 0)
