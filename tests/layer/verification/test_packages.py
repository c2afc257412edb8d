"""The chain vouches for each list, manifest, source and verdict, whatever the database's owner does to them."""

import json
import re
import zlib
from datetime import datetime, timedelta
from hashlib import sha256
from uuid import UUID

import pytest

from audit import verification_routes
from tamperline.chain.actor import PACKAGES, Actor
from tamperline.packages import documents, manifests
from tamperline.packages.formats import approved_package, document, files, manifest
from tamperline.packages.formats.verdict import Voucher
from tamperline.packages.hosts import judging, raising, tree, verdicts
from tamperline.packages.rules import judge as rules
from tamperline.packages.sources import store
from tamperline.times import format_time, now
from tamperline.verification.evidence.packages import backlog, inventory_trees, manifest_records
from tamperline.verification.jobs import scheduled_job
from tamperline_local.template import app_root
from tests.support.audit import Chain
from tests.support.marks import in_the_long_run
from tests.support.packages import Host, add_source, deb, file, judge, vouch
from tests.support.prepared import prepared
from tests.support.proofs import proved
from tests.support.system import expect, new_id

OLD, NEW, RARE = deb("tool", "1"), deb("tool", "2"), deb("rare", "1")
TROJAN, OWN = file("/usr/bin/tool", "trojan"), file("/etc/hostname", "web-1", "0644")
EDITED, NO_ENTRY, KEPT = "was edited or deleted", "no entry vouches for", "is kept from being judged"
CHANGED_DOCUMENT, MISSED = "names a document that was edited or deleted", "that searches would miss"


class Fleet:
    """`clean` had a first scan and an upgrade. `intruded` got a trojan with it. No source has `waiting`'s package."""

    def __init__(self, system):
        self.system, first = system, system.node()
        self.chain, self.id, self.elsewhere = Chain.existing(system, first.domain_id), first.domain_id, system.domain()
        vouch(system, self.id, OLD, NEW)
        self.source_id = add_source(system, self.id)
        self.clean = Host(first, OLD, others=[OWN])
        self.intruded, self.waiting = Host(system.node(self.id), OLD), Host(system.node(self.id), RARE)
        self.ids = {"first": self.clean.send(), "upgrade": self.clean.change(NEW)}
        self.ids |= {"trojan": self.intruded.change(NEW, replacing=[TROJAN]), "waiting": self.waiting.send()}
        judge(system)
        give_up_on(system, RARE)

    def sql(self, statements):
        """As the owner. A name after a colon is the id of an inventory or a document."""
        sent = self.clean.inventory()
        split, bodies = tree.split(sent), {"manifest": manifest.encode(NEW), "own": files.encode([OWN])}
        digests = {name: document.digest(body) for name, body in bodies.items()} | {"part": next(iter(split.parts))}
        digests |= {"package": document.digest(tree.encode_package(NEW.package))}
        names = {name: documents.id_of(UUID(self.id), digest) for name, digest in digests.items()} | self.ids
        for name, id_ in (names | {"elsewhere": self.elsewhere, "clean": self.clean.node.id}).items():
            statements = statements.replace(f":{name}", f"'{id_}'")
        self.chain.sql(statements)

    def found(self):
        cause, _, detail = self.chain.found()
        assert cause == "evidence_altered"
        return detail

    def violation_ids(self, host):
        query = "SELECT id::text FROM node_integrity_violation WHERE node_id = %s ORDER BY id"
        return [row["id"] for row in self.system.rows(query, host.node.id)]

    def remove_source(self):
        actor = Actor(PACKAGES, new_id(), self.system.pepper)
        assert store.remove(self.system.db, UUID(self.id), self.source_id, actor=actor)


def give_up_on(system, lacking):
    """As if no source had it."""
    system.db.execute(
        "UPDATE wanted_package SET missed_at = now(), due_at = NULL WHERE name = %s", (lacking.package.name,)
    )
    system.db.execute("UPDATE inventory SET due_at = now() WHERE due_at IS NOT NULL")
    judge(system)


def copy_of(table, where, **changes):
    """SQL that inserts a changed copy of a row."""
    changed = ", ".join(f"{name} = {value}" for name, value in {"id": "gen_random_uuid()", **changes}.items())
    return f"""
        CREATE TEMP TABLE copied AS SELECT * FROM {table} WHERE {where} LIMIT 1;
        UPDATE copied SET {changed}; INSERT INTO {table} SELECT * FROM copied; DROP TABLE copied
    """


def of_document(column):
    """SQL for the id of the document whose digest is in a column."""
    return f"encode(substr(sha256(uuid_send(:chain::uuid) || {column}), 1, 16), 'hex')::uuid"


@pytest.fixture
def fleet(system):
    return prepared(system, Fleet)


@pytest.fixture
def without_a_lap(monkeypatch):
    """So that only what the job follows from run to run can show."""
    return lambda: monkeypatch.setattr(scheduled_job.ScheduledJob, "_recheck_old_entries", lambda *_: None)


def told_by_the_job(system):
    system.events()
    system.run_scheduled_job()
    return [each["detail"]["detail"] for each in system.events() if each["detail-type"] == "audit_chain_divergence"]


def test_a_patch_day_is_sound_and_what_it_raised_can_be_proved(system, fleet):
    fleet.chain.assert_sound()

    facts = proved(system, *fleet.violation_ids(fleet.intruded))

    assert (facts["violation"]["artifact_id"], facts["report"]["node_id"]) == (TROJAN.path, fleet.intruded.node.id)
    assert facts["violation"]["observed_attributes"]["verdict"] == "differs"


@pytest.mark.long
def test_the_page_on_the_chains_format_is_enough_to_check_the_evidence_and_its_documents(system, fleet):
    page = (app_root() / "docs/reference/chain-format.md").read_text()
    spelled = {bytes: bytes.hex, UUID: str, datetime: format_time, list: lambda items: list(map(str, items))}
    tables = re.findall(
        r"^\| `(\w+\.\w+)` \| `[^`]+` \| `(\w+)` \| `\{\"format\":\"([^\"]+)\"(.+)` \|$", page, re.MULTILINE
    )
    assert len(tables) == 4
    entries = {each["evidence_id"]: each for each in system.entries(fleet.id)}
    for relation, table, format_, members in tables:
        for row in system.rows(f"SELECT * FROM {table}"):
            values = {name: row[name] for name in re.findall(r'"(\w+)":', members)}
            values = {name: spelled.get(type(each), lambda same: same)(each) for name, each in values.items()}
            evidence = json.dumps({"format": format_, **values}, separators=(",", ":")).encode()
            entry = entries[str(row["id"])]
            assert (entry["relation"], entry["evidence"]) == (relation, sha256(evidence).hexdigest())

    shapes = re.findall(r'^\{"format":"([^"]+)"(.+(?:\n .+)?)', page.partition("## Documents")[2], re.MULTILINE)
    members_of = {format_: ["format", *re.findall(r'"(\w+)":', members)] for format_, members in shapes}
    for row in system.rows("SELECT id, body FROM document"):
        members = json.loads(body := zlib.decompress(row["body"]))
        assert row["id"].bytes == sha256(UUID(fleet.id).bytes + sha256(body).digest()).digest()[:16]
        assert members["format"] == tree.PACKAGE_FORMAT or list(members) == members_of[members["format"]]


@pytest.mark.parametrize(
    ("statement", "what"),
    [
        ("DELETE FROM document WHERE id = :own", CHANGED_DOCUMENT),
        *in_the_long_run(
            ("DELETE FROM inventory WHERE id = :first", EDITED),
            (
                "UPDATE inventory SET digest = (SELECT digest FROM inventory WHERE id = :upgrade) WHERE id = :trojan",
                EDITED,
            ),
            ("UPDATE inventory SET node_id = :clean WHERE id = :trojan", EDITED),
            ("UPDATE inventory SET domain_id = :elsewhere WHERE id = :trojan", EDITED),
            ("UPDATE inventory SET scanned_at = '-infinity' WHERE id = :trojan", EDITED),
            (copy_of("inventory", "id = :first", resend_key="'a'"), NO_ENTRY),
            (copy_of("inventory", "id = :first", resend_key="'a'", reported_at="'infinity'"), NO_ENTRY),
            (copy_of("inventory", "id = :first", resend_key="'a'", domain_id=":own"), "outside this Domain"),
            (
                "UPDATE document SET body = (SELECT body FROM document WHERE id = :own) WHERE id = :part",
                CHANGED_DOCUMENT,
            ),
            (f"DELETE FROM document WHERE id IN (SELECT {of_document('digest')} FROM inventory)", CHANGED_DOCUMENT),
            ("UPDATE document SET body = 'no zlib' WHERE id = :manifest", EDITED),
            ("DELETE FROM verdict WHERE inventory_id = :trojan", "does not have the last verdict"),
            ("UPDATE verdict SET batch_ids = '{}' WHERE inventory_id = :trojan", "does not have the last verdict"),
            (copy_of("verdict", "inventory_id = :trojan", position=0), "a verdict that no entry vouches for"),
            (f"DELETE FROM document WHERE id IN (SELECT {of_document('digest')} FROM verdict)", "rests on a document"),
        ),
    ],
)
def test_a_changed_inventory_list_or_verdict(fleet, statement, what):
    fleet.sql(statement)

    assert what in fleet.found()


@pytest.mark.long
@pytest.mark.parametrize(
    ("statement", "what"),
    [
        ("DELETE FROM manifest", EDITED),
        ("UPDATE manifest SET package_id = gen_random_uuid()", EDITED),
        ("UPDATE manifest SET created_at = 'infinity'", EDITED),
        ("UPDATE manifest SET domain_id = :elsewhere", EDITED),
        ("UPDATE manifest SET seal = ''", EDITED),
        (
            "ALTER TABLE manifest DROP CONSTRAINT manifest_approval_id_fkey;"
            " UPDATE manifest SET approval_id = source_id, source_id = NULL",
            EDITED,
        ),
        (copy_of("manifest", "true", package_id="gen_random_uuid()"), NO_ENTRY),
    ],
)
def test_a_changed_moved_or_planted_manifest(fleet, statement, what):
    fleet.sql(statement)

    detail = fleet.found()
    assert what in detail
    assert "manifest" in detail


@pytest.mark.long
@pytest.mark.parametrize(
    ("statement", "what"),
    [
        ("UPDATE source SET url = 'http://127.0.0.1:1'", "the record of source"),
        ("UPDATE source SET keys = 'mine'", "the record of source"),
        ("UPDATE source SET seal = NULL", "the record of source"),
        ("UPDATE source SET created_at = 'infinity'", "the record of source"),
        ("UPDATE source SET domain_id = :elsewhere", "the record of source"),
        ("UPDATE source SET removed_at = now()", "the removal of source"),
        (copy_of("source", "true"), "is in the database, but not on the chain"),
    ],
)
def test_a_changed_planted_or_removed_source(system, fleet, without_a_lap, statement, what):
    fleet.chain.assert_sound()
    without_a_lap()
    fleet.sql(statement)

    assert what in fleet.found()


@pytest.mark.long
def test_a_removed_source_that_is_brought_back_is_found_also_once_it_is_gone_again(system, fleet, monkeypatch):
    (row,) = system.rows("SELECT seal FROM source")
    fleet.remove_source()
    fleet.chain.assert_sound()
    system.db.execute("UPDATE source SET removed_at = NULL, seal = %s", (row["seal"],))
    assert fleet.found().startswith("the removal of source")

    Host(system.node(fleet.id), OLD).change(NEW)
    judge(system)
    fleet.sql("UPDATE source SET removed_at = now(), seal = NULL")
    fleet.chain.assert_sound()  # so soon after the removal, an honest relay could have done the same

    monkeypatch.setattr(manifest_records, "GRACE", timedelta())
    assert fleet.found().endswith("which the Domain did not trust then")

    expect(system.admin.post(f"{fleet.chain.path}/restore", {"reason": "The hosts were examined"}), 201)
    fleet.chain.assert_sound()


@pytest.mark.long
@pytest.mark.parametrize("ending", ["withdrawn_at", "expires_at"])
def test_an_approved_package_vouches_only_until_its_approval_ends(system, fleet, monkeypatch, ending):
    monkeypatch.setattr(manifest_records, "GRACE", timedelta())
    extra, route = deb("extra", "1"), f"/v1/domains/{fleet.id}/approvals"
    checksum, name = approved_package.artifact(extra)
    terms = {"reason": "Ours", "artifacts": [{"checksum": checksum, "artifact_id": name}]}
    terms["expires_at"] = format_time(now() + timedelta(seconds=600))
    approval = f"{route}/{expect(system.admin.post(route, terms), 201)['id']}"
    assert system.admin.post(f"{approval}/packages", {"manifest": approved_package.pack(extra)}).is_success
    early, late = Host(system.node(fleet.id)), Host(system.node(fleet.id))
    early.change(extra)
    judge(system)
    if ending == "withdrawn_at":
        expect(system.admin.delete(approval), 200)
    else:
        monkeypatch.setattr(verdicts, "now", lambda: now() + timedelta(seconds=600))
    fleet.chain.assert_sound()

    fleet.sql(f"CREATE TEMP TABLE kept AS SELECT * FROM approval; UPDATE approval SET {ending} = NULL")
    late.change(extra)
    judge(system)
    fleet.sql(f"UPDATE approval SET {ending} = (SELECT {ending} FROM kept); DROP TABLE kept")

    assert fleet.violation_ids(early) == fleet.violation_ids(late) == []
    assert fleet.found().endswith("which the Domain did not trust then")
    assert fleet.chain.verify(evidence=True)["node_id"] == late.node.id


@pytest.mark.long
@pytest.mark.parametrize("lie", ["approved", "unrecorded"])
def test_a_verdict_that_relies_on_what_the_chain_does_not_record(system, fleet, monkeypatch, lie):
    forged = NEW._replace(files=(TROJAN._replace(owner="root", group="root"),))
    documents.put(system.db, UUID(fleet.id), [manifest.encode(forged)])
    digest = document.digest(manifest.encode(NEW if lie == "approved" else forged))
    look_up, vouchers = manifests.look_up, (Voucher(digest, is_approved=lie == "approved"),)

    def lying(*arguments, **options):
        found = look_up(*arguments, **options)
        return [each._replace(vouchers=vouchers) if each.package == NEW.package else each for each in found]

    monkeypatch.setattr(manifests, "look_up", lying)
    Host(system.node(fleet.id), OLD).change(NEW, replacing=[TROJAN])
    judge(system)

    assert f"relies on manifest {digest}" in fleet.found()


@pytest.mark.parametrize(
    ("statement", "what"),
    [
        ("UPDATE inventory SET due_at = NULL WHERE id = :new", KEPT),
        *in_the_long_run(
            ("UPDATE inventory SET due_at = 'infinity' WHERE id = :new", KEPT),
            ("UPDATE inventory SET due_at = now() + interval '2 days' WHERE id = :new", KEPT),
            ("UPDATE inventory SET has_changes = false, due_at = NULL WHERE id = :new", EDITED),
            ("DELETE FROM inventory WHERE id = :new", EDITED),
            (
                "UPDATE inventory SET due_at = NULL, verdict = (SELECT verdict FROM inventory WHERE id = :upgrade)"
                f" WHERE id = :new; {copy_of('verdict', 'inventory_id = :upgrade', inventory_id=':new')}",
                "a verdict that no entry vouches for",
            ),
            ("UPDATE inventory SET waits_for = NULL WHERE id = :waiting", f"{KEPT} again"),
            ("UPDATE inventory SET waits_for = ARRAY[id] WHERE id = :waiting", f"{KEPT} again"),
        ),
    ],
)
def test_an_inventory_that_is_kept_from_being_judged_is_found_in_the_next_run(
    system, fleet, without_a_lap, statement, what
):
    without_a_lap()
    fleet.ids["new"] = Host(system.node(fleet.id), OLD).change(NEW, replacing=[TROJAN])
    assert told_by_the_job(system) == []

    fleet.sql(statement)

    (detail,) = told_by_the_job(system)
    assert what in detail


@pytest.mark.long
@pytest.mark.parametrize(
    "statement",
    [
        None,
        "UPDATE inventory SET due_at = now() + interval '1 hour' WHERE id = :new",
        "UPDATE inventory SET due_at = NULL WHERE id = :waiting",
        "UPDATE inventory SET due_at = now() + interval '1 hour', waits_for = NULL WHERE id = :waiting",
    ],
)
def test_an_inventory_that_stays_unjudged_is_no_divergence_but_counts_for_the_alarm(
    system, fleet, telemetry, monkeypatch, statement
):
    def overdue():
        if statement:
            system.relay()
        before = telemetry.metric("OutboxOldestPendingAge")
        assert told_by_the_job(system) == []
        return telemetry.metric("OutboxOldestPendingAge") - before

    monkeypatch.setattr(backlog, "now", lambda: now() + timedelta(minutes=20))
    assert overdue() < 300
    if statement and ":waiting" in statement:
        vouch(system, fleet.id, RARE)
    else:
        fleet.ids["new"] = Host(system.node(fleet.id), OLD).change(NEW)
    if statement:
        fleet.sql(statement)
    assert overdue() > 600

    fleet.sql("UPDATE inventory SET due_at = now()")
    judge(system)
    assert overdue() < 300


@pytest.mark.long
def test_an_inventory_that_was_hidden_for_one_run_is_followed_again(system, fleet, telemetry, monkeypatch):
    fleet.ids["new"] = Host(system.node(fleet.id), OLD).change(NEW)
    system.node(fleet.id)
    monkeypatch.setattr(backlog, "now", lambda: now() + timedelta(minutes=20))
    assert told_by_the_job(system) == []
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(scheduled_job.ScheduledJob, "_recheck_old_entries", lambda *_: None)
        fleet.sql("CREATE TEMP TABLE kept AS SELECT * FROM audit_entry WHERE evidence_id = :new")
        fleet.sql("DELETE FROM audit_entry WHERE evidence_id = :new")
        assert told_by_the_job(system) == []
        fleet.sql("INSERT INTO audit_entry SELECT * FROM kept; DROP TABLE kept")
    before = telemetry.metric("OutboxOldestPendingAge")

    assert told_by_the_job(system) == []
    assert telemetry.metric("OutboxOldestPendingAge") - before > 600


@pytest.mark.long
def test_the_job_follows_a_bounded_number_and_reads_on_when_they_are_judged(system, fleet, without_a_lap, monkeypatch):
    without_a_lap()
    monkeypatch.setattr(backlog, "MAX_FOLLOWED", 1)
    monkeypatch.setattr(backlog, "_AT_ONCE", 1)
    _, fleet.ids["new"] = (Host(system.node(fleet.id), OLD).change(NEW) for _ in range(2))
    fleet.sql("UPDATE inventory SET due_at = NULL WHERE id = :new")
    assert told_by_the_job(system) == []

    judge(system)

    assert told_by_the_job(system) == [f"inventory {fleet.ids['new']} {KEPT}"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("statement", "what"),
    [
        (
            "UPDATE inventory SET verdict = (SELECT verdict FROM inventory WHERE id = :upgrade) WHERE id = :trojan",
            "does not have the last verdict",
        ),
        ("DELETE FROM node_part WHERE part_id = :part AND node_id = :clean", "is listed with other parts"),
        ("INSERT INTO node_part VALUES (:own, :clean)", "is listed with other parts"),
        ("UPDATE nodes SET has_inventory = false WHERE id = :clean", "has sent an inventory"),
        ("UPDATE document SET keys = keys[2:] WHERE id = :own", MISSED),
        ("UPDATE document SET keys = NULL WHERE id = :part", MISSED),
        ("UPDATE document SET keys = '{1}' WHERE id = :package", MISSED),
        ("DELETE FROM document WHERE id = :package", CHANGED_DOCUMENT),
        ("UPDATE document SET domain_id = :elsewhere WHERE id = :own", MISSED),
        ("UPDATE document SET files = 0 WHERE id = :own", MISSED),
    ],
)
def test_a_host_that_is_hidden_from_its_page_or_from_searches(fleet, statement, what):
    fleet.sql(statement)

    assert what in fleet.found()


@pytest.mark.long
def test_a_violation_that_the_owner_has_resolved_for_a_verdict_is_found_until_it_is_reopened(system, fleet):
    host, newer = Host(system.node(fleet.id), OLD, RARE), deb("rare", "2")
    host.change(NEW, newer, replacing=[TROJAN])
    judge(system)
    give_up_on(system, newer)
    trojan, package = fleet.violation_ids(host)
    fleet.sql(
        f"""
        CREATE TEMP TABLE kept AS SELECT * FROM node_integrity_violation WHERE id = '{trojan}';
        UPDATE node_integrity_violation SET (artifact_id, observed_attributes) = (
            SELECT artifact_id, observed_attributes FROM node_integrity_violation WHERE id = '{package}')
        WHERE id = '{trojan}'
        """
    )
    vouch(system, fleet.id, RARE, newer)
    judge(system)
    fleet.sql(
        f"""
        UPDATE node_integrity_violation SET (artifact_id, observed_attributes) = (
            SELECT artifact_id, observed_attributes FROM kept) WHERE id = '{trojan}';
        DROP TABLE kept; SELECT rebuild_findings(:chain)
        """
    )
    assert system.count("node_integrity_violation", "node_id = %s AND status = 'resolved'", host.node.id) == 2

    assert fleet.found() == f"the resolution of violation {trojan} is not warranted by a verdict"

    expect(system.admin.decide("reopen", trojan), 200)
    fleet.chain.assert_sound()
    assert "verdict_id" in proved(system, package)["history"][-1]


@pytest.mark.long
def test_violations_of_a_verdict_that_are_deleted_or_never_stored(system, fleet):
    fleet.sql(
        """
        ALTER FUNCTION store_report RENAME TO true_store_report;
        DO $$BEGIN EXECUTE (
            SELECT format('CREATE FUNCTION store_report(%s) LANGUAGE sql AS %L', pg_get_function_arguments(oid),
                          'SELECT ''recorded'', 0::bigint, ''''::bytea, NULL::bytea')
            FROM pg_proc WHERE proname = 'true_store_report'); END$$
        """
    )
    host = Host(system.node(fleet.id), OLD)
    host.change(NEW, replacing=[TROJAN])
    judge(system)
    assert fleet.violation_ids(host) == []
    assert fleet.chain.verify(evidence=True)["detail"].endswith("calls for other violations than were raised")

    fleet.sql("DELETE FROM node_integrity_violation")
    assert fleet.chain.verify(evidence=True)["detail"].startswith("the violations of batch")


@pytest.mark.long
def test_a_verdict_is_judged_again_unless_older_rules_made_it(system, fleet, monkeypatch):
    honest = rules.judge
    with monkeypatch.context() as blind:
        blind.setattr(rules, "judge", lambda *arguments: honest(*arguments)._replace(differences=()))
        inventory_id = Host(system.node(fleet.id), OLD).change(NEW, replacing=[TROJAN])
        judge(system)
    assert fleet.found().endswith("is not what the rules make of its inventory")

    monkeypatch.setattr(rules, "VERSION", rules.VERSION + 1)
    fleet.chain.assert_sound()

    its_verdict = f"SELECT {of_document('digest')} FROM verdict WHERE inventory_id = '{inventory_id}'"
    fleet.sql(f"UPDATE document SET body = '\\x{zlib.compress(b'{}').hex()}' WHERE id IN ({its_verdict})")
    assert "rests on a document that was edited or deleted" in fleet.found()


@pytest.mark.long
def test_a_verdict_in_several_rows_and_one_that_failed_are_sound(system, fleet, monkeypatch):
    monkeypatch.setattr(raising, "MAX_RAISED", 130)
    many = deb("many", "1", *(file(f"/usr/bin/many-{number}") for number in range(140)))
    vouch(system, fleet.id, many)
    Host(system.node(fleet.id), many, replacing=[file(each.path, "trojan") for each in many.files]).send()
    judge(system)
    assert system.count("verdict", "cardinality(batch_ids) = 2") == 1

    with monkeypatch.context() as broken:
        broken.setattr(rules, "judge", lambda *_: 1 / 0)
        broken.setattr(judging.claims, "PATIENCE", timedelta())
        host = Host(system.node(fleet.id), OLD)
        host.change(NEW)
        for _ in range(3):
            give_up_on(system, RARE)
    assert len(fleet.violation_ids(host)) == 1
    fleet.chain.assert_sound()

    give_up_on(system, RARE)
    assert system.count("node_integrity_violation", "status = 'resolved'") == 1
    fleet.chain.assert_sound()


@pytest.mark.long
def test_only_a_nodes_deletion_excuses_its_inventories_and_they_cannot_come_back(system, fleet):
    fleet.intruded.change(removing=["tool"])
    expect(system.admin.post(f"/v1/fleet/nodes/{fleet.intruded.node.id}/retire"), 200)
    judge(system)
    assert system.count("inventory", "due_at IS NOT NULL") == 0
    fleet.chain.assert_sound()
    fleet.sql("CREATE TEMP TABLE kept AS SELECT * FROM inventory WHERE id = :first")
    for host in (fleet.clean, fleet.intruded, fleet.waiting):
        expect(system.admin.delete(f"/v1/fleet/nodes/{host.node.id}"), 204)
    enrolment = {"domain_id": fleet.id, "project_id": new_id(), "resource_id": new_id()}
    expect(system.admin.put(f"/v1/fleet/nodes/{fleet.clean.node.id}", enrolment), 201)
    fleet.chain.assert_sound()

    fleet.sql("INSERT INTO inventory SELECT * FROM kept; DROP TABLE kept")

    assert fleet.found().endswith("is back, although its node was deleted")


@pytest.mark.long
def test_a_node_that_is_deleted_while_its_documents_are_read_is_no_divergence(system, fleet, monkeypatch):
    check, deletions = inventory_trees.TreeCheck.check, []

    def after_a_deletion(self, stored):
        deletions.append(system.admin.delete(f"/v1/fleet/nodes/{stored.node_id}").status_code)
        check(self, stored)

    monkeypatch.setattr(inventory_trees.TreeCheck, "check", after_a_deletion)

    assert fleet.chain.verify(evidence=True)["ok"]
    assert deletions.count(204) == 3


@pytest.mark.long
def test_a_walk_reads_each_document_once_and_stops_when_time_is_up(system, fleet, monkeypatch):
    for _ in range(3):
        Host(system.node(fleet.id), OLD).change(NEW)
    judge(system)
    get, read = documents.get, []
    monkeypatch.setattr(documents, "get", lambda db, id_, some, **how: read.extend(some) or get(db, id_, some, **how))
    assert fleet.chain.verify(evidence=True)["ok"]
    manifest_digests = {document.digest(manifest.encode(each)) for each in (OLD, NEW)}
    assert {digest for digest in read if read.count(digest) > 1} <= manifest_digests

    monkeypatch.setattr(verification_routes, "VERIFY_SECONDS", 0)
    parts = [fleet.chain.verify(evidence=True)]
    while not parts[-1]["complete"]:
        parts.append(fleet.chain.verify(evidence=True, from_seq=parts[-1]["segment_to"] + 1))
    assert all(each["ok"] for each in parts)
    assert len(parts) >= system.count("inventory") + system.count("verdict")
