"""What was revoked stays so after a restore of the whole database, and what is not known is listed."""

import json
from uuid import UUID

import pytest

from audit import verification_routes
from tamperline.checkpoints import archive
from tamperline.verification.restores import lost_entries, restore, restore_report
from tests.support.audit import Chain, erase, tables_holding
from tests.support.details import erase_details, lines, who
from tests.support.hosts import Token
from tests.support.marks import in_the_long_run
from tests.support.packages import Host, add_source, deb, judge, vouch
from tests.support.system import PLATFORM, PLATFORM_CHAIN, VIOLATIONS, checksum, expect, new_id

TOKENS = "/v1/fleet/enrolment-tokens"


class Backup:
    def __init__(self, system):
        self.system, self.tables = system, {}
        for row in system.rows("SELECT tablename FROM pg_tables WHERE schemaname = 'plexsphere'"):
            with system.db.cursor().copy(f"COPY {row['tablename']} TO STDOUT") as copy:
                self.tables[row["tablename"]] = b"".join(copy)

    def restore(self, *, archived=True):
        if archived:
            assert self.system.run_scheduled_job()["divergent"] == []
        db = self.system.db
        with db.transaction():
            db.execute("SET LOCAL session_replication_role = replica")
            db.execute(f"TRUNCATE {', '.join(self.tables)}")
            for table, rows in self.tables.items():
                with db.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                    copy.write(rows)


def accept(system, chain_id, *, caller=None, **options):
    path = Chain.existing(system, chain_id).path
    return expect((caller or system.admin).post(f"{path}/restore", {"reason": "INC-42"}, **options), 201)


def codes(answer):
    return tuple(sorted(note["code"] for note in answer.get(name, ())) for name in ("revoked_again", "to_review"))


def assert_sound(system, chain_id, caller=None):
    path = Chain.existing(system, chain_id).path
    verdict = expect((caller or system.admin).post(f"{path}/verify", {"evidence": True}), 200)
    assert (verdict["ok"], verdict["complete"]) == (True, True), verdict


def approve(system, node, *paths):
    """Returns the approval's own path."""
    route = f"/v1/domains/{node.domain_id}/approvals"
    artifacts = [{"checksum": checksum("tampered"), "artifact_id": each} for each in paths or ["plexd"]]
    return f"{route}/{expect(system.admin.post(route, {'reason': 'Upgrade', 'artifacts': artifacts}), 201)['id']}"


def statuses(system, *violation_ids):
    system.notify()
    return [expect(system.admin.get(f"{VIOLATIONS}/{each}"), 200)["status"] for each in violation_ids]


def new_token(system, domain_id, max_uses):
    terms = {"domain_id": domain_id, "expires_in_seconds": 600, "max_uses": max_uses}
    return expect(system.admin.post(TOKENS, terms), 201)


def enrol(system, token, name):
    body = {"name": name, "secret": checksum(name)}
    return system.anonymous.post("/v1/enrol", body, headers={"Authorization": f"Bearer {token['token']}"})


def may_audit(caller, domain_id):
    return caller.get(f"/v1/domains/{domain_id}/audit/entries").status_code == 200


@pytest.mark.long
def test_a_withdrawn_approval_stays_so_and_what_it_cleared_meanwhile_is_open(system, node):
    approval, kept = approve(system, node, "plexd", "early", "decided"), approve(system, node, "kept")
    rightly = node.violation_id(artifact_id="early")
    assert statuses(system, rightly) == ["resolved"]
    backup = Backup(system)
    expect(system.admin.delete(approval), 200)
    backup.restore()
    meanwhile, decided, other = (node.violation_id(artifact_id=each) for each in ("plexd", "decided", "kept"))
    assert statuses(system, meanwhile, decided) == ["resolved", "resolved"]
    for action in ("reopen", "acknowledge"):
        expect(system.admin.decide(action, decided), 200)

    answer = accept(system, node.domain_id, caller=system.person((PLATFORM, "admin")))

    assert codes(answer) == (["approval_withdrawn", "violations_reopened"], [])
    later = system.node(node.domain_id).violation_id()
    assert statuses(system, meanwhile, later) == ["open", "open"]
    assert statuses(system, rightly, other, decided) == ["resolved", "resolved", "acknowledged"]
    assert [expect(system.admin.get(each), 200)["state"] for each in (approval, kept)] == ["withdrawn", "active"]
    assert_sound(system, node.domain_id)


@pytest.mark.long
@pytest.mark.parametrize("is_archived", [True, False])
def test_a_removed_source_stays_so_and_what_it_vouched_for_meanwhile_is_listed(system, node, is_archived):
    old, new, domain_id = deb("tool", "1"), deb("tool", "2"), node.domain_id
    vouch(system, domain_id, old, new)
    source = f"/v1/domains/{domain_id}/sources/{add_source(system, domain_id)}"
    Host(node, old).send()
    system.run_scheduled_job()
    backup = Backup(system)
    assert system.admin.delete(source).is_success
    Host(node, old).change(new)
    judge(system)
    backup.restore(archived=is_archived)
    system.deliver_receipts()
    meanwhile, later = system.node(domain_id), system.node(domain_id)
    Host(meanwhile, old).change(new)
    judge(system)

    done, to_review = codes(accept(system, domain_id))

    assert (done, to_review) == (["source_removed"], ["report_lost" if is_archived else "not_archived", "used_since"])
    assert expect(system.admin.get(source), 200)["state"] == "removed"
    Host(later, old).change(new)
    judge(system)
    assert [str(row["node_id"]) for row in system.rows("SELECT node_id FROM node_integrity_violation")] == [later.id]
    Chain.existing(system, domain_id).assert_sound()


@pytest.mark.long
def test_a_reopened_violation_is_open_again_unless_it_was_resolved_after_that(system, node):
    ids = reopened, settled = [node.violation_id(artifact_id=each) for each in "ab"]
    for each in ids:
        for action in ("acknowledge", "resolve"):
            expect(system.admin.decide(action, each), 200)
    backup = Backup(system)
    for action, each in [("reopen", reopened), ("reopen", settled), ("acknowledge", settled), ("resolve", settled)]:
        expect(system.admin.decide(action, each), 200)
    backup.restore()

    assert codes(accept(system, node.domain_id)) == (["violations_reopened"], [])
    assert statuses(system, *ids) == ["open", "resolved"]
    assert_sound(system, node.domain_id)


@pytest.mark.long
@pytest.mark.usefixtures("either_authorizer")
def test_a_grant_ends_as_its_last_entry_says(system):
    domain_id = system.domain()
    role = (f"domain:{domain_id}", "auditor")
    revoked, returned, twice, forgiven, erased, untouched = people = [system.person(role) for _ in range(6)]
    backup = Backup(system)
    erase(system.admin, f"/v1/domains/{domain_id}/audit", erased.id)
    for person in people[:-1]:
        system.revoke(*role, person.subject)
    for person in (returned, twice):
        system.grant(*role, person.subject)
    system.revoke(*role, twice.subject)
    newcomer = system.person(role)
    backup.restore()
    system.grant(*role, forgiven.subject)

    answer = accept(system, domain_id)

    assert codes(answer) == (["grant_revoked"] * 3, ["erasure_undone", "given_since", "grant_lost"])
    assert [each for each in people if may_audit(each, domain_id)] == [returned, forgiven, untouched]
    assert not any(each.id in json.dumps(answer) for each in (revoked, erased, newcomer))
    assert system.count("access_grant_pending") == 0
    assert_sound(system, domain_id)


@pytest.mark.long
def test_a_person_who_had_been_erased_is_erased_again(system, node):
    erased, other = (system.person((f"domain:{node.domain_id}", "responder"), name=name) for name in ("Ann", "Bob"))
    for person in (erased, other):
        expect(person.decide("acknowledge", node.violation_id(artifact_id=new_id())), 200)
    backup = Backup(system)
    system.revoke(f"domain:{node.domain_id}", "responder", erased.subject)
    erase(system.admin, f"/v1/domains/{node.domain_id}/audit", erased.id)
    backup.restore()
    assert {"audit_subject_pii", "person"} <= tables_holding(system, erased.id)

    answer = accept(system, node.domain_id)

    assert codes(answer) == (["erased_again", "grant_revoked"], [])
    assert tables_holding(system, erased.id) == set()
    assert {"audit_subject_pii", "person"} <= tables_holding(system, other.id)
    assert_sound(system, node.domain_id)


def test_details_that_had_been_erased_are_erased_again(system, node):
    node.violation_id(who=who("zelda"), lines=lines("AllowUsers yorick"))
    backup = Backup(system)
    erase_details(system.admin, node.domain_id, account="zelda")
    backup.restore()
    assert tables_holding(system, "zelda") == {"violation_detail"}

    answer = accept(system, node.domain_id)

    assert codes(answer) == (["details_erased_again"], [])
    assert (tables_holding(system, "zelda"), tables_holding(system, "yorick")) == (set(), {"violation_detail"})
    assert_sound(system, node.domain_id)


@pytest.mark.parametrize("through_a_group", [True, *in_the_long_run(False)])
def test_the_platforms_last_admin_is_kept_and_named(system, through_a_group):
    role, successor = (PLATFORM, "admin"), system.person()
    if through_a_group:
        system.grant(*role, "group:admins#member")
        system.grant("group:admins", "member", system.admin.subject)
        system.revoke(*role, system.admin.subject)
        role = ("group:admins", "member")
    left = system.person(role)
    backup = Backup(system)
    system.grant(*role, successor.subject)
    for person in (left, system.admin):
        system.revoke(*role, person.subject)
    backup.restore()

    answer = accept(system, PLATFORM_CHAIN)

    assert codes(answer) == (["grant_revoked"], ["grant_lost", "last_admin_kept", "used_since"])
    expect(left.get("/v1/platform/audit/entries"), 403)
    assert_sound(system, PLATFORM_CHAIN)


@pytest.mark.long
def test_a_domain_that_is_left_without_a_manager_is_named(system):
    domain_id = system.domain()
    auditor, backup = system.person((f"domain:{domain_id}", "auditor")), Backup(system)
    system.person((f"domain:{domain_id}", "owner"))
    system.revoke(f"domain:{domain_id}", "owner", system.admin.subject)
    backup.restore()

    assert "no_manager" in codes(accept(system, domain_id))[1]
    assert not may_audit(system.admin, domain_id)
    assert_sound(system, domain_id, auditor)


def test_no_key_that_had_ended_works_and_no_evidence_goes(system, node):
    names = ("revoked", "replaced", "retired", "deleted", "reinstated", "renewed")
    fleet = {name: system.node(node.domain_id, name=name) for name in names}
    path = {name: f"/v1/fleet/nodes/{each.id}" for name, each in fleet.items()}
    evidence = fleet["deleted"].violation_id()
    expect(fleet["retired"].heartbeat(), 200)
    backup = Backup(system)
    for method, route in [
        ("DELETE", f"{path['revoked']}/key"),
        ("POST", f"{path['replaced']}/key"),
        ("POST", f"{path['retired']}/retire"),
        ("DELETE", path["deleted"]),
        ("POST", f"{path['reinstated']}/retire"),
        ("POST", f"{path['reinstated']}/reinstate"),
        ("DELETE", f"{path['renewed']}/key"),
    ]:
        assert system.admin.request(method, route).is_success
    expect(system.person().delete(f"/v1/fleet/nodes/{node.id}/key"), 403)
    backup.restore()
    expect(fleet["revoked"].report(), 202)
    fleet["renewed"].caller.token = expect(system.admin.post(f"{path['renewed']}/key"), 201)["token"]

    answer = accept(system, node.domain_id)

    assert codes(answer) == (
        ["key_revoked"] * 3 + ["node_retired"] * 2,
        ["key_needed", "node_not_deleted", "used_since"],
    )
    assert [name for name, each in fleet.items() if each.report().is_success] == ["renewed"]
    assert [name for name, each in fleet.items() if each.shown["state"] == "retired"] == ["retired", "deleted"]
    expect(node.report(), 202)
    assert statuses(system, evidence) == ["open"]
    assert_sound(system, node.domain_id)


@pytest.mark.long
def test_a_short_lived_node_that_had_left_has_left_again_and_its_host_can_return(system):
    domain_id = system.domain()
    token = Token(system, domain_id, short_lived=True)
    host = token.host()
    backup = Backup(system)
    expect(host.leave(), 200)
    backup.restore()

    accept(system, domain_id)

    assert host.shown["retired_because"] == "left"
    assert token.host(former_key=host.key).shown["predecessor_id"] == host.node_id
    assert_sound(system, domain_id)


@pytest.mark.long
def test_a_token_that_was_revoked_or_used_up_enrols_nobody(system):
    domain_id = system.domain()
    tokens = revoked, used_up, partly_used = [new_token(system, domain_id, uses) for uses in (5, 1, 5)]
    backup = Backup(system)
    assert system.admin.delete(f"{TOKENS}/{revoked['id']}").is_success
    expect(enrol(system, used_up, "a"), 201)
    expect(enrol(system, partly_used, "b"), 201)
    backup.restore()
    expect(enrol(system, revoked, "intruder"), 201)

    assert codes(accept(system, domain_id)) == (["token_revoked"] * 2, ["token_uses_back", "used_since"])
    assert [enrol(system, each, new_id()).is_success for each in tokens] == [False, False, True]
    assert_sound(system, domain_id)


@pytest.mark.long
def test_without_a_copy_a_receipt_withdraws_an_approval_and_the_rest_is_listed(system, node):
    approval = approve(system, node)
    system.run_scheduled_job()
    system.rig.published.pop(system.name)
    backup, length = Backup(system), len(system.entries(node.domain_id))
    expect(system.admin.delete(approval), 200)
    expect(system.person().delete(f"/v1/fleet/nodes/{node.id}/key"), 403)
    backup.restore(archived=False)
    system.deliver_receipts()

    answer = accept(system, node.domain_id)

    assert codes(answer) == (["approval_withdrawn"], ["not_archived", "outcome_unknown"])
    assert f"lacks entries {length + 1} to {length + 2}." in answer["to_review"][-1]["text"]
    assert statuses(system, node.violation_id()) == ["open"]
    assert_sound(system, node.domain_id)


@pytest.mark.long
def test_a_copy_without_a_true_seal_is_not_believed(system, chain):
    system.run_scheduled_job()
    backup = Backup(system)
    expect(chain.node.report(), 202)
    chain.sign()
    backup.restore(archived=False)
    forged = chain.forged("node.key.revoke", f"node:{chain.node.id}", sealed_with=b"another key")
    body = archive.line(10, bytes(32), bytes(32), forged) + 'nonsense\n[]\n{"seq": 1e999}\n'
    key = archive.prefix(UUID(chain.id)) + archive.object_name(10, 10, "2999-01-01T00:00:00.000000Z")
    system.s3.put_object(Bucket=system.bucket, Key=key, Body=body.encode(), ChecksumAlgorithm="SHA256")

    assert codes(accept(system, chain.id)) == ([], ["not_archived"])
    expect(chain.node.report(), 202)


@pytest.mark.long
def test_a_second_restore_revokes_again_only_what_it_has_brought_back(system, node):
    role = (f"domain:{node.domain_id}", "auditor")
    person, approval = system.person(role), approve(system, node)
    system.run_scheduled_job()
    first = Backup(system)
    for _ in range(20):  # so that these lost entries have higher numbers than any later ones
        expect(node.report({}), 400)
    expect(system.admin.delete(approval), 200)
    system.revoke(*role, person.subject)
    first.restore()
    meanwhile = node.violation_id()
    assert statuses(system, meanwhile) == ["resolved"]
    unaccepted = Backup(system)
    accept(system, node.domain_id)

    unaccepted.restore(archived=False)
    assert codes(accept(system, node.domain_id))[0] == ["approval_withdrawn", "grant_revoked", "violations_reopened"]
    assert (statuses(system, meanwhile), may_audit(person, node.domain_id)) == (["open"], False)

    system.grant(*role, person.subject)
    accepted = Backup(system)
    expect(node.report(), 202)
    accepted.restore()
    assert codes(accept(system, node.domain_id)) == ([], ["report_lost"])
    assert may_audit(person, node.domain_id)
    assert_sound(system, node.domain_id)


@pytest.mark.long
def test_work_that_runs_out_of_time_goes_on_and_a_repeat_gets_the_same_answer(system, node, monkeypatch):
    fleet = [system.node(node.domain_id) for _ in range(3)]
    system.run_scheduled_job()
    backup = Backup(system)
    for each in fleet:
        assert system.admin.delete(f"/v1/fleet/nodes/{each.id}/key").is_success
        system.run_scheduled_job()
    backup.restore()
    monkeypatch.setattr(verification_routes, "VERIFY_SECONDS", 0)
    monkeypatch.setattr(lost_entries, "_OBJECTS_AT_ONCE", 1)
    monkeypatch.setattr(restore_report, "MAX_NOTES_PER_CODE", 2)
    key, path = {"X-Idempotency-Key": checksum("once")}, f"/v1/domains/{node.domain_id}/audit/restore"

    for cause in ["archive"] * 2 + ["revoked again"] * 2:
        stopped = expect(system.admin.post(path, {"reason": "INC-42"}, headers=key), 500)
        assert (stopped["incomplete"], cause in stopped["detail"]) == (True, True)
        assert system.count("audit_entry", "relation = %s", restore.RESTORE) == 0
    answer = accept(system, node.domain_id, headers=key)

    assert accept(system, node.domain_id, headers=key) == answer
    assert [note["text"].split()[0] for note in answer["revoked_again"]] == ["Node", "Node", "1"]
    assert system.count("audit_entry", "relation = 'node.key.revoke'") == 3
    assert_sound(system, node.domain_id)


@pytest.mark.long
def test_entries_beyond_the_bound_are_listed_and_crowd_out_no_other_kind(system, node, monkeypatch):
    other, approval, backup = system.node(node.domain_id), approve(system, node), Backup(system)
    for each in (node, other):
        assert system.admin.delete(f"/v1/fleet/nodes/{each.id}/key").is_success
    expect(system.admin.delete(approval), 200)
    backup.restore()
    monkeypatch.setattr(lost_entries, "MAX_TOPICS", 1)

    revoked_again, to_review = codes(accept(system, node.domain_id))

    assert (revoked_again, to_review) == (["approval_withdrawn", "key_revoked"], ["too_many"])


@pytest.mark.long
def test_accepting_a_restore_that_lost_nothing_changes_nothing(system, node):
    assert system.admin.delete(approve(system, node)).is_success
    expect(system.admin.post(f"/v1/fleet/nodes/{node.id}/key"), 201)
    Backup(system).restore()
    length = len(system.entries(node.domain_id))

    assert codes(accept(system, node.domain_id)) == ([], [])
    assert [each["relation"] for each in system.entries(node.domain_id)[length:]] == [restore.RESTORE]


@pytest.mark.long
def test_the_command_says_what_it_revoked_and_what_to_review_also_when_run_again(system, cli):
    node = system.node(name="web\u202e1")
    backup = Backup(system)
    expect(system.admin.post(f"/v1/fleet/nodes/{node.id}/key"), 201)
    backup.restore()

    first, again = (cli("audit", "accept-restore", "-d", node.domain_id, "-r", "INC-42", "--yes").err for _ in range(2))

    revoked, review = first.splitlines()
    assert revoked.startswith(f"tamperline: revoked again: Node {node.id}")
    assert review.startswith("tamperline: to review: ")
    assert review.endswith("until you issue another.")
    assert (again.startswith(first), "\u202e" in first) == (True, False)


@pytest.mark.long
def test_each_host_whose_report_is_lost_is_named(system, node):
    backdoored = system.node(node.domain_id, name="web-1")
    system.run_scheduled_job()
    expect(node.report(), 202)
    backup = Backup(system)
    expect(backdoored.report(), 202)
    backup.restore()

    (note,) = accept(system, node.domain_id)["to_review"]

    assert (note["code"], note["object"], "web-1" in note["text"]) == ("report_lost", f"node:{backdoored.id}", True)
