"""Approvals: what they excuse, what they do not, and that the chain vouches for them."""

import hashlib
import json
from datetime import timedelta

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from outbox_relay import resolving
from tamperline.db.connection import connect
from tamperline.outbox import relay
from tamperline.outbox.commits import Announcement
from tamperline.times import format_time, now, parse_time
from tamperline.violations import approval_search, clearing
from tests.support.marks import in_the_long_run
from tests.support.system import FINGERPRINT, VIOLATIONS, at_once, checksum, expect, new_id, violation

GOOD = checksum("tampered")  # what `violation()` observes
NEVER = {"never_expires": True}


def path_of(node):
    return f"/v1/domains/{node.domain_id}/approvals"


def approve(system, node, *artifacts, status=201, **more):
    body = {"reason": "Upgrade to 2.4", "artifacts": list(artifacts or [{"checksum": GOOD}]), "any_path": True, **more}
    return expect(system.admin.post(path_of(node), body), status)


def still_open(system):
    system.notify()
    return sorted(row["artifact_id"] for row in system.admin.all(VIOLATIONS, status="open"))


def notify_alone(system, *, sweep=False):
    """Without the relay."""
    assert system.invoke("NotifyFunction", {"sweep": True} if sweep else {"Records": []}) == {"batchItemFailures": []}


def paths_told(hook):
    return sorted(group["artifact_id"] for each in hook.new() for group in each["groups"])


def verify(system, node):
    return expect(system.admin.post(f"/v1/domains/{node.domain_id}/audit/verify", {"evidence": True}), 200)


def test_open_and_later_violations_are_resolved_with_a_history_that_names_the_approval(system, node):
    before, elsewhere = node.violation_id(), system.node().violation_id(artifact_id="another Domain's")
    approval = approve(system, node)
    after = system.node(node.domain_id).violation_id()

    assert still_open(system) == ["another Domain's"]
    assert approval["matches"] == {"violation_count": 1, "node_count": 1, "not_excused_count": 0, "complete": True}
    assert [row["id"] for row in system.admin.all(VIOLATIONS, approval_id=approval["id"])] == [after, before]
    history = expect(system.admin.get(f"{VIOLATIONS}/{after}"), 200)["history"]
    assert [(step["action"], step["approval_id"], step["reason"]) for step in history] == [
        (action, approval["id"], "Approved: Upgrade to 2.4") for action in ("acknowledge", "resolve")
    ]
    shown = expect(system.admin.get(f"{path_of(node)}/{approval['id']}"), 200)
    assert (shown["cleared_count"], shown["created_by"]["identity_id_ref"]) == (2, system.admin.id)
    assert system.count("outbox_events", "event_type = 'integrity_alert'") == len({before, after, elsewhere})
    assert verify(system, node)["ok"]


def test_a_digest_excuses_content_and_nothing_else(system, node):
    def changed(name, before, after, change="modified"):
        return violation(artifact_id=name, change=change, expected_attributes=before, observed_attributes=after)

    excused = [
        violation(artifact_id="plain"),
        violation(artifact_id="hook", kind="hook_checksum"),
        violation(artifact_id="key", kind="ssh_host_key", observed_fingerprint=f"{FINGERPRINT}="),
        violation(artifact_id="/at/its/path", observed_checksum=checksum("placed")),
        changed("size", {"size": 1, "mode": "1755"}, {"size": 2, "mode": "1755", "type": "file"}),
        changed("/setuid/at/its/path", {"mode": "4755"}, {"mode": "4755"}),
        changed("new file", None, {"type": "file", "mode": "0755", "owner": "0"}, "added"),
    ]
    with_the_digest = [
        *(changed(f"still {mode}", {"mode": mode}, {"mode": mode}) for mode in ("4755", "2755")),
        violation(artifact_id="/usr/bin/passwd"),
        changed("mode", {"mode": "0755"}, {"mode": "0700"}),
        changed("owner", {"owner": "0"}, {"owner": "1000"}),
        changed("group", {"group": "0"}, {"group": "1000"}),
        changed("capabilities", {"capabilities": ""}, {"capabilities": "cap_setuid=ep"}),
        changed("type", {"type": "symlink"}, {"type": "file"}),
        changed("mode, from what is not known", None, {"mode": "0777"}),
        changed("attributes", None, None, "attributes"),
        changed("unreadable", None, None, "unreadable"),
        *(changed(f"new, {mode}", None, {"mode": mode}, "added") for mode in ("4755", "2755", "0757")),
        changed("new, with another owner", {"owner": "0"}, {"owner": "1000"}, "added"),
        changed("new, capable", None, {"capabilities": "cap_setuid=ep"}, "added"),
    ]
    others = [
        violation(artifact_id="removed", change="removed", observed_checksum=..., expected_checksum=GOOD),
        violation(artifact_id="back", observed_checksum=checksum("other"), expected_checksum=GOOD),
        violation(artifact_id="/at/another/path", observed_checksum=checksum("placed")),
        violation(artifact_id="a key", kind="ssh_host_key", observed_fingerprint=f"SHA256:{GOOD}"),
        violation(artifact_id="a longer key", kind="ssh_host_key", observed_fingerprint=f"{FINGERPRINT}A"),
    ]
    entries = [*excused, *with_the_digest, *others]
    placed = {"checksum": hashlib.sha256(b"placed").hexdigest().upper(), "artifact_id": "/at/its/path"}
    artifacts = [
        {"checksum": GOOD},
        {"fingerprint": FINGERPRINT},
        placed,
        {"checksum": GOOD, "artifact_id": "/setuid/at/its/path"},
    ]
    expect(node.report(*entries), 202)

    matches = approve(system, node, *artifacts, dry_run=True, status=200)["matches"]
    assert (matches["violation_count"], matches["not_excused_count"]) == (len(excused), len(with_the_digest))
    assert len(still_open(system)) == len(entries)
    approve(system, node, *artifacts)
    assert still_open(system) == sorted(each["artifact_id"] for each in with_the_digest + others)
    expect(node.report(*entries), 202)
    assert still_open(system) == sorted(each["artifact_id"] for each in (with_the_digest + others) * 2)


def test_what_a_person_has_reopened_or_acknowledged_stands(system, node):
    reopened, taken = node.violation_id(artifact_id="reopened"), node.violation_id(artifact_id="taken")
    expect(system.admin.decide("acknowledge", taken), 200)
    approve(system, node)
    system.notify()
    expect(system.admin.decide("reopen", reopened), 200)

    approve(system, node, reason="Once more")

    assert still_open(system) == ["reopened"]
    assert [row["id"] for row in system.admin.all(VIOLATIONS, status="acknowledged")] == [taken]


def test_the_rest_of_an_approved_finding_is_cleared_once_a_person_has_resolved_the_report_that_they_held(system, node):
    approve(system, node)
    held, repeat = node.violation_id(), node.violation_id()
    expect(system.admin.decide("acknowledge", held), 200)
    system.notify()
    assert [row["id"] for row in system.admin.all(VIOLATIONS, status="open")] == [repeat]

    expect(system.admin.decide("resolve", held), 200)
    system.notify()

    assert (still_open(system), verify(system, node)["ok"]) == ([], True)


def test_an_approval_covers_what_was_reported_before_it_expired(system, node):
    approval = approve(system, node, expires_at=format_time(now() + timedelta(hours=1)))
    node.violation_id(artifact_id="in time")
    system.db.execute("UPDATE approval SET expires_at = now()")
    node.violation_id(artifact_id="late")

    assert still_open(system) == ["late"]
    assert [each["id"] for each in system.admin.all(path_of(node), state="expired")] == [approval["id"]]


def test_a_withdrawal_stops_the_clearing_halfway_and_says_what_still_covers_it(system, node, listen):
    hook = listen(node.domain_id)
    other = approve(system, node, {"checksum": GOOD, "artifact_id": "covered"})
    approval = approve(system, node)
    expect(node.report(violation(artifact_id="covered"), violation(artifact_id="released")), 202)
    notify_alone(system)
    assert system.count("finding", "status = 'approved'") == 2
    assert [row["urgent"] for row in system.admin.all(VIOLATIONS, status="open", repeats="fold")] == [False, False]
    assert verify(system, node)["ok"]

    first, again = (system.admin.delete(f"{path_of(node)}/{approval['id']}") for _ in range(2))

    assert (expect(first, 200)["state"], first.json()["overlapping"]) == ("withdrawn", [other["id"]])
    assert (first.headers["x-changed"], again.headers["x-changed"]) == ("true", "false")
    assert still_open(system) == ["released"]
    assert [group["artifact_id"] for each in hook.new() for group in each["groups"]] == ["released"]
    assert verify(system, node)["ok"]


def test_the_notify_function_can_neither_decide_on_a_violation_nor_mark_a_finding(system):
    variables = system.variables("NotifyFunction")
    login = json.loads(system.rig.secrets[variables["TAMPERLINE_DATABASE_SECRET"]])
    dsn = make_conninfo(variables["TAMPERLINE_DATABASE_DSN"], user=login["username"], password=login["password"])

    with connect(dsn) as db:
        for statement in (
            "UPDATE plexsphere.node_integrity_violation SET status = 'resolved'",
            "INSERT INTO plexsphere.integrity_violation_transition DEFAULT VALUES",
            "UPDATE plexsphere.finding SET status = 'approved'",
            "SELECT plexsphere.update_findings('{}', true)",
            "INSERT INTO plexsphere.approval_queue DEFAULT VALUES",
            "DELETE FROM plexsphere.approval_queue",
            "INSERT INTO plexsphere.outbox_events (event_type) VALUES ('integrity_violation_resolved')",
        ):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                db.execute(statement)


def test_only_what_a_new_approval_lists_waits_for_the_relay(system, node, listen):
    hook = listen(node.domain_id)
    node.violation_id(artifact_id="excused")
    node.violation_id(artifact_id="/usr/bin/passwd")
    node.violation_id(artifact_id="backdoor", observed_checksum=checksum("bad"))
    approve(system, node)

    notify_alone(system)
    assert paths_told(hook) == ["backdoor"]

    while clearing.mark_some(system.db, node.domain_id):  # which makes no event, and no entry
        pass
    system.pass_notify_time(5)
    notify_alone(system)
    assert paths_told(hook) == ["/usr/bin/passwd"]


def test_it_waits_for_a_minute_at_most(system, node, listen):
    hook = listen(node.domain_id)
    node.violation_id(artifact_id="/usr/bin/passwd")
    approve(system, node)
    notify_alone(system)
    assert paths_told(hook) == []

    system.db.execute("UPDATE approval SET created_at = created_at - interval '61 seconds'")
    system.pass_notify_time(61)
    notify_alone(system)

    assert paths_told(hook) == ["/usr/bin/passwd"]


def test_a_backlog_of_events_that_takes_all_the_relays_time_gets_nothing_approved_told(
    system, node, listen, bus, monkeypatch
):
    monkeypatch.setattr(relay, "CLAIM_SIZE", 2)
    hook = listen(node.domain_id)
    node.violation_id(artifact_id="excused")
    approve(system, node)
    for _ in range(8):
        expect(node.report(violation(artifact_id="other", observed_checksum=checksum("evil"))), 202)

    def take_twenty_seconds(_):
        system.invocations[-1]._deadline -= 20

    bus.call_error = take_twenty_seconds
    system.rig.wakes.clear()
    system.relay()
    assert system.count("outbox_events", "published_at IS NULL") > 0
    assert len(system.rig.wakes) == 1  # for the resolving that is left

    system.db.execute("UPDATE approval SET created_at = created_at - interval '61 seconds'")
    system.pass_notify_time(61)
    notify_alone(system)
    assert paths_told(hook) == ["other"]


def test_without_the_relay_the_sweep_tells_what_a_withdrawal_has_left_and_nothing_excused(system, node, listen):
    hook = listen(node.domain_id)
    approve(system, node, {"checksum": GOOD, "artifact_id": "covered"})
    approval = approve(system, node)
    expect(node.report(violation(artifact_id="covered"), violation(artifact_id="released")), 202)
    expect(system.admin.delete(f"{path_of(node)}/{approval['id']}"), 200)
    system.db.execute("DELETE FROM approval_queue")

    notify_alone(system, sweep=True)

    assert (paths_told(hook), verify(system, node)["ok"]) == (["released"], True)


def test_a_domain_whose_clearing_fails_holds_up_no_alert_and_no_other_domain(system, node, listen, telemetry):
    hook, other = listen(node.domain_id), system.node()
    for each in (node, other):
        approve(system, each)
        each.violation_id()
    node.violation_id(artifact_id="backdoor", observed_checksum=checksum("bad"))

    with system.failing("node_integrity_violation", "UPDATE", when=f"NEW.domain_id = '{node.domain_id}'"):
        system.relay()
        notify_alone(system)
        assert (telemetry.metric("ViolationsCleared"), telemetry.metric("NotifyFailures")) == (1, 1)
        system.rig.wakes.clear()
        system.relay()
        assert system.rig.wakes == []

    assert [each["detail-type"] for each in system.events()].count("integrity_alert") == 3
    assert paths_told(hook) == ["backdoor"]
    assert still_open(system) == ["backdoor"]


def test_the_relay_wakes_itself_until_all_is_cleared_and_announces_its_entries(system, node, monkeypatch):
    monkeypatch.setattr(resolving, "TURN_SECONDS", 0)
    node.violation_id()
    approve(system, node)
    runs = 0

    while "RelayFunction" in system.rig.wakes:
        system.rig.wakes.clear()
        system.relay()
        assert (runs := runs + 1) < 10

    assert (runs > 2, system.count("node_integrity_violation", "status = 'resolved'")) == (True, 1)
    assert system.count("outbox_events", "published_at IS NULL") == 0
    receipts = Announcement.parse(system.rig.published[system.name][-1]).receipts
    assert receipts[-1].seq == system.last_entry(node.domain_id)["seq"]


def test_it_ends_after_30_days_unless_told_otherwise(system, node):
    placed, end = {"checksum": GOOD, "artifact_id": "a"}, "2999-01-01T00:00:00.000000Z"
    default, named, endless = (approve(system, node, placed, **each) for each in ({}, {"expires_at": end}, NEVER))

    assert parse_time(default["expires_at"]) - parse_time(default["created_at"]) == timedelta(days=30)
    assert (named["expires_at"], "expires_at" in endless) == (end, False)
    assert (endless["any_path"], approve(system, node)["any_path"]) == (False, True)


@pytest.mark.parametrize("has_reported_the_old", [False, *in_the_long_run(True)])
def test_going_back_is_excused_only_by_an_approval_from_after_the_host_left(system, node, has_reported_the_old):
    def install(before, after):
        digests = {"expected_checksum": checksum(before), "observed_checksum": checksum(after)}
        return node.violation_id(artifact_id="/usr/sbin/sshd", **digests)

    old, new = ({"checksum": checksum(each), "artifact_id": "/usr/sbin/sshd"} for each in ("old", "new"))
    approve(system, node, old, **NEVER)
    approve(system, node, new)
    if has_reported_the_old:
        install("older", "old")
    install("old", "new")
    assert still_open(system) == []

    back = install("new", "old")

    assert still_open(system) == ["/usr/sbin/sshd"]
    assert expect(system.admin.get(f"{VIOLATIONS}/{back}"), 200)["urgent_reasons"][0]["code"] in (
        "recurred",
        "went_back",
    )
    assert approve(system, node, old, **NEVER)["matches"]["not_excused_count"] == 1
    assert approve(system, node, old, reason="Rolled back")["matches"]["violation_count"] == 1
    assert still_open(system) == []
    install("old", "new")
    assert (still_open(system), verify(system, node)["ok"]) == (["/usr/sbin/sshd"], True)


@pytest.mark.long
def test_approving_again_after_the_host_left_is_a_new_approval_also_with_the_same_reason(system, node):
    old = {"checksum": GOOD, "artifact_id": "plexd"}
    approve(system, node, old)
    node.violation_id(observed_checksum=checksum("new"), expected_checksum=GOOD, artifact_id="plexd")
    node.violation_id()
    assert still_open(system) == ["plexd"] * 2

    assert "existed" not in approve(system, node, old)
    assert still_open(system) == ["plexd"]


def test_an_approval_without_a_path_does_not_count_where_another_names_the_path(system, node):
    approve(system, node, {"checksum": checksum("sshd"), "artifact_id": "/usr/sbin/sshd"})
    node.violation_id(artifact_id="/usr/sbin/sshd")
    assert approve(system, node)["matches"]["not_excused_count"] == 1

    system.node(node.domain_id).violation_id(artifact_id="/usr/sbin/sshd")

    assert still_open(system) == ["/usr/sbin/sshd"] * 2


def test_a_new_approval_reaches_every_open_finding_and_all_its_repeats(system, node, monkeypatch):
    monkeypatch.setattr(clearing, "MARKED_AT_ONCE", 2)
    expect(node.report(*(violation(artifact_id=f"/bin/{n}") for n in range(5))), 202)
    for _ in range(3):
        expect(node.report(*[violation()] * 100), 202)

    assert approve(system, node)["matches"]["violation_count"] == 305
    assert (still_open(system), system.count("approval_queue"), verify(system, node)["ok"]) == ([], 0, True)


def test_a_rerun_makes_no_twin(system, node):
    one, other = {"checksum": GOOD}, {"fingerprint": FINGERPRINT, "artifact_id": "\0é"}
    assert system.admin.id

    made = at_once(lambda: approve(system, node, one, other), lambda: approve(system, node, other, one, one))

    assert (made[0]["id"], sorted("existed" in each for each in made)) == (made[1]["id"], [False, True])
    listed = system.admin.all(f"{path_of(node)}/{made[0]['id']}/artifacts", limit=1)
    assert listed == [one, other | {"artifact_id": "\\u0000é"}]
    assert verify(system, node)["ok"]


def test_it_needs_step_up_but_a_dry_run_does_not(system, node):
    approval = approve(system, node)
    system.configure(step_up_acr="mfa")

    assert approve(system, node, status=401)["code"] == "step_up_required"
    expect(system.admin.delete(f"{path_of(node)}/{approval['id']}"), 401, "step_up_required")
    assert system.last_entry(node.domain_id, "relation", "reason") == ("approval.withdraw", "caveat_violation")
    approve(system, node, dry_run=True, status=200)
    expect(system.admin.get(f"/v1/domains/{system.domain()}/approvals/{approval['id']}"), 404, "approval_not_found")
    expect(system.admin.get(f"/v1/domains/{new_id()}/approvals"), 403)


def test_a_bad_request_names_the_place_and_stores_nothing(system, node):
    good = {"checksum": GOOD, "artifact_id": "a"}
    for body, words in [
        ({"artifacts": []}, "artifacts"),
        ({"artifacts": [good] * 25_001}, "25000"),
        ({"artifacts": [good, {"checksum": "d41d8cd98f00b204e9800998ecf8427e"}]}, "artifacts[1].checksum"),
        ({"artifacts": [{"fingerprint": GOOD}]}, "artifacts[0].fingerprint"),
        ({"artifacts": [{"artifact_id": "x"}]}, "either checksum or fingerprint"),
        ({"artifacts": [good | {"fingerprint": FINGERPRINT}]}, "either checksum or fingerprint"),
        ({"artifacts": [good | {"artifact_id": ""}]}, "artifacts[0].artifact_id is blank"),
        ({"artifacts": [good, {"checksum": GOOD}]}, "no artifact_id in artifacts[1]"),
        ({"never_expires": True, "expires_at": "2999-01-01T00:00:00Z"}, "not both"),
        ({"reason": " "}, "reason is blank"),
        ({"expires_at": "2020-01-01T00:00:00Z"}, "in the past"),
    ]:
        refused = system.admin.post(path_of(node), {"reason": "x", "artifacts": [good]} | body)
        assert words in expect(refused, 400, "invalid_body")["detail"]
    with system.failing("audit_entry"):
        approve(system, node, status=500)

    assert system.count("approval") == system.count("approval_artifact") == 0


def test_the_entry_holds_the_digest_that_the_format_describes(system, node):
    made = approve(system, node, {"fingerprint": FINGERPRINT}, {"checksum": GOOD, "artifact_id": "é"})

    def digest(value):
        return hashlib.sha256(json.dumps(value, separators=(",", ":"), ensure_ascii=False).encode()).hexdigest()

    terms = {"format": "tamperline.approval.v1"}
    terms |= {name: made.get(name) for name in ("id", "domain_id", "reason", "created_at", "expires_at")}
    terms |= {"artifact_count": 2, "artifacts": digest([[GOOD.rstrip("="), "é"], [FINGERPRINT, None]])}
    assert system.last_entry(node.domain_id, "seq", "evidence") == (made["audit_seq"], digest(terms))


@pytest.mark.long
@pytest.mark.parametrize(
    "statements",
    [
        [
            "UPDATE approval SET reason = 'x'",
            "UPDATE approval SET expires_at = NULL",
            "UPDATE approval SET withdrawn_at = NULL",
            "UPDATE approval SET withdrawn_at = now()",
            "DELETE FROM approval_artifact; DELETE FROM approval",
        ],
        [
            "UPDATE approval_artifact SET artifact_id = NULL",
            "UPDATE approval_artifact SET value = lower(value)",
            "UPDATE approval_artifact SET domain_id = gen_random_uuid()",
            "INSERT INTO approval_artifact SELECT approval_id, 0, domain_id, 'x' FROM approval_artifact",
            "INSERT INTO approval SELECT gen_random_uuid(), domain_id, '', now(), NULL, 0, '' FROM approval",
        ],
    ],
    ids=["terms", "artifacts"],
)
def test_an_approval_that_the_owner_edits_or_plants_is_found(system, node, statements):
    assert system.queue_url
    made = approve(system, node, {"checksum": GOOD, "artifact_id": "a"}, expires_at="2999-01-01T00:00:00Z")
    expect(system.admin.delete(f"{path_of(node)}/{made['id']}"), 200)
    system.db.execute("CREATE TEMP TABLE a AS TABLE approval; CREATE TEMP TABLE b AS TABLE approval_artifact")

    for statement in statements:
        assert verify(system, node)["ok"]
        system.db.execute(statement)
        assert verify(system, node).get("cause") == "evidence_altered", statement
        system.db.execute("DELETE FROM approval_artifact; DELETE FROM approval")
        system.db.execute("INSERT INTO approval TABLE a; INSERT INTO approval_artifact TABLE b")


@pytest.mark.long
@pytest.mark.parametrize(
    ("change", "undo"),
    [
        (
            f"UPDATE approval_artifact SET value = '{checksum('bad')[:43]}'",
            f"UPDATE approval_artifact SET value = '{GOOD[:43]}'",
        ),
        (
            "UPDATE approval SET withdrawn_at = NULL",
            "UPDATE approval SET withdrawn_at = occurred_at FROM audit_entry WHERE relation = 'approval.withdraw'",
        ),
    ],
    ids=["digest", "withdrawal"],
)
def test_an_edit_that_cleared_a_backdoor_is_found_after_it_was_undone(system, node, change, undo):
    assert system.queue_url
    made, is_withdrawn = approve(system, node), "withdrawn_at" in change
    if is_withdrawn:
        expect(system.admin.delete(f"{path_of(node)}/{made['id']}"), 200)
    backdoor = node.violation_id(observed_checksum=GOOD if is_withdrawn else checksum("bad"))

    system.db.execute(change)
    assert still_open(system) == []
    system.db.execute(undo)

    verdict = verify(system, node)
    assert (verdict["cause"], verdict["divergent_seq"]) == (
        "evidence_altered",
        system.last_entry(node.domain_id)["seq"],
    )
    assert f"{backdoor} was resolved for an approval" in verdict["detail"]

    expect(system.admin.decide("reopen", backdoor), 200)
    assert verify(system, node)["ok"]


def test_a_match_that_the_owner_plants_clears_nothing(system, node, listen):
    assert system.queue_url
    hook = listen(node.domain_id)
    approve(system, node)
    node.violation_id(artifact_id="backdoor", observed_checksum=checksum("bad"))
    system.db.execute("SELECT update_findings(array_agg(id), true) FROM finding")
    assert not verify(system, node)["ok"]

    assert still_open(system) == ["backdoor"]
    assert ([each["news"] for each in hook.new()], verify(system, node)["ok"]) == (["new"], True)


@pytest.mark.long
def test_a_rollback_that_the_owner_has_had_excused_is_found_after_the_edit_was_undone(system, node):
    assert system.queue_url
    approve(system, node)
    node.violation_id(observed_checksum=checksum("new"), expected_checksum=GOOD)
    back = node.violation_id()
    system.db.execute("CREATE TEMP TABLE kept AS SELECT id, left_at FROM finding; UPDATE finding SET left_at = NULL")
    system.notify()
    assert len(system.admin.all(VIOLATIONS, status="resolved")) == 1
    system.db.execute("UPDATE finding SET left_at = kept.left_at FROM kept WHERE kept.id = finding.id")

    assert f"{back} was resolved for an approval" in verify(system, node)["detail"]


def test_approvals_show_their_paths_and_are_found_by_reason_path_digest_and_handle(system, node, monkeypatch):
    files = [{"checksum": checksum(name), "artifact_id": f"/usr/sbin/{name}"} for name in ("a", "b", "c", "d", "sshd")]
    ssh = approve(system, node, *files, reason="Übergang to OpenSSH 9.9")
    key = approve(system, node, {"fingerprint": FINGERPRINT}, reason="A new key")
    approve(system, system.node(), *files)

    def found(text):
        return {each["id"]: each["paths"] for each in system.admin.all(path_of(node), search=text)}

    assert (len(ssh["paths"]), key["paths"]) == (3, [])
    for text in ("übergang", "openssh", ssh["id"][-8:].upper(), ssh["id"]):
        assert found(text) == {ssh["id"]: ssh["paths"]}
    for text in ("SSHD", "/usr/sbin/ss", hashlib.sha256(b"sshd").hexdigest()[:12], checksum("sshd")):
        assert found(text) == {ssh["id"]: ["/usr/sbin/sshd"]}
    assert found(FINGERPRINT[:16]) == {key["id"]: []}
    assert found("%") == {}

    monkeypatch.setattr(approval_search, "ARTIFACTS_PER_SEARCH", 1)
    first = expect(system.admin.get(path_of(node), search="sshd"), 200)
    assert (first["items"], "next_cursor" in first) == ([], True)
    assert list(found("sshd")) == [ssh["id"]]


def test_a_withdrawal_names_who_made_it_until_they_are_erased(system, node):
    here = f"/v1/domains/{node.domain_id}"
    path = f"{path_of(node)}/{approve(system, node)['id']}"
    person = system.person((f"domain:{node.domain_id}", "admin"), name="Ann")
    viewer = system.person((f"domain:{node.domain_id}", "viewer"))
    assert "withdrawn_by" not in expect(viewer.get(path), 200)

    seq = expect(person.delete(path), 200)["withdrawal_seq"]
    expect(viewer.delete(path), 403)
    expect(system.admin.delete(path), 200)

    assert expect(system.admin.get(f"{here}/audit/entries/{seq}"), 200)["entry"]["relation"] == "approval.withdraw"
    assert [each["withdrawn_by"]["name"] for each in viewer.all(path_of(node))] == ["Ann"]
    system.admin.post(f"{here}/audit/erase-identity", {"identity_id": person.id}).raise_for_status()
    assert list(expect(viewer.get(path), 200)["withdrawn_by"]) == ["pseudonym"]
