"""Setting a Domain's policy, telling of a narrowing, and what nodes get whatever happens to the database."""

import json
from pathlib import Path
from unittest import mock

import pytest
from botocore.exceptions import EndpointConnectionError

from tamperline.errors import Outage
from tamperline.fleet.placement import Placement
from tamperline.outbox.bus import Bus
from tamperline.policies import changes, covered, node_policy
from tamperline.state_bucket import StateBucket
from tamperline.watching import config
from tamperline.watching.watch_list import WatchList
from tests.support import stored
from tests.support.audit import Chain, erase, prefix
from tests.support.policies import manager_of, path_of, policy_of, set_policy
from tests.support.scans import Scanner
from tests.support.system import Caller, expect, violation

STARTING = config.starting_text()
WEB = STARTING + '\n[hosts."web-*"]\npaths = ["/srv"]\n'
SMALL = 'paths = ["/etc"]\n'
ONCE = {"X-Idempotency-Key": "once"}
long = pytest.mark.long


@pytest.fixture
def web(system):
    assert system.queue_url
    return system.node(system.domain("prod"), name="web-1")


def watched(node):
    return {each.path for each in policy_of(node).watch_list.watches}


def exclude(system, node, path, **members):
    return system.admin.post(f"{path_of(node.domain_id)}/exclusions", {"path": path, **members})


def history(system, node, **options):
    return system.admin.all(f"{path_of(node.domain_id)}/versions", **options)


def hint(system, node):
    return system.rows("SELECT policy_version(%s) AS version", node.domain_id)[0]["version"]


def entries(system, node):
    return [each for each in system.entries(node.domain_id) if each["relation"] == "policy.set"]


def told(system, listener):
    system.notify(*system.events())
    return listener.new()


def test_a_policy_is_set_once_and_each_node_gets_its_sections_under_its_own_seal(system, web):
    other = system.node(web.domain_id, name="db-1")
    assert (policy_of(web), hint(system, web)) == ((0, WatchList(), ""), None)
    assert expect(system.admin.get(path_of(web.domain_id)), 200)["text"] == STARTING

    first = set_policy(system, web.domain_id, WEB, by=system.admin)
    again = set_policy(system, web.domain_id, "\ufeff" + WEB.replace("\n", "\r\n"), by=system.admin)

    assert (first["changed"], again["changed"], again["policy"], hint(system, web)) == (True, False, first["policy"], 1)
    (entry,) = entries(system, web)
    assert (entry["seq"], entry["detail"]["sha256"]) == (first["policy"]["audit_seq"], first["policy"]["sha256"])
    assert first["policy"]["set_by"]["identity_id_ref"] == system.admin.id
    assert system.events() == []
    assert watched(web) - watched(other) == {"/srv"}
    given = policy_of(web)
    shown = expect(system.admin.get(path_of(web.domain_id), node_id=web.id), 200)
    assert shown["watch_list"] == given.watch_list.to_json()
    own, another = (Placement(each.id, each.resource_id, each.project_id, each.domain_id) for each in (web, other))
    assert node_policy.is_genuine(system.pepper, own, given)
    assert not node_policy.is_genuine(system.pepper, another, given)
    for changed in ({"version": 2}, {"watch_list": policy_of(other).watch_list}, {"seal": "é"}):
        assert not node_policy.is_genuine(system.pepper, own, given._replace(**changed))
    expect(web.caller.get(f"/v1/nodes/{other.id}/policy"), 403, "node_id_mismatch")


def test_a_narrowing_is_told_in_words_whatever_the_owner_does_to_the_outbox(system, web, listen):
    hook = listen(web.domain_id)

    expect(exclude(system, web, "/etc/sudoers.d", hosts="web-*"), 200)
    system.db.execute("DELETE FROM outbox_events")

    (message,) = told(system, hook)
    assert (message["news"], message["urgent"], message["chain"]["policy_version"]) == ("policy_narrowed", True, 1)
    assert message["chain"]["narrowing"] == [
        "SENSITIVE: now excluding /etc/sudoers.d on hosts named web-*, which can hide changes to sudo"
    ]
    assert hook.hear(700) == []


@long
def test_excluding_data_wakes_nobody_and_a_long_narrowing_fits_a_message(system, web, listen):
    hook, pager = listen(web.domain_id), listen(web.domain_id, "pagerduty")
    expect(exclude(system, web, "/etc/motd"), 200)
    assert [each["urgent"] for each in told(system, hook)] == [False]
    (page,) = [each["payload"] for each in pager.new()]
    assert page["severity"] == "warning"
    assert page["summary"] == "Policy narrowed in prod: hosts will watch less: now excluding /etc/motd on all hosts"

    globs = [f"/{'😀' * 120}{n}" for n in range(120)]
    set_policy(system, web.domain_id, f"{SMALL}exclude = {json.dumps(globs, ensure_ascii=False)}")

    (message,) = told(system, hook)
    assert len(hook.mock.taken[-1].body) < 20_000
    assert message["chain"]["narrowing"][0].startswith("SENSITIVE: no longer watching")
    (page,) = [each["payload"] for each in pager.new()]
    assert f"Further changes: {message['chain']['narrowing_count'] - 8}" in page["custom_details"]["details"]


def test_a_dry_run_names_the_findings_that_would_be_covered_and_setting_resolves_none(system, web, monkeypatch):
    other = system.node(web.domain_id, name="db-1")
    cache = web.violation_id(artifact_id="/etc/app/cache")
    expect(web.report(violation(artifact_id="/etc/apple"), violation(artifact_id="/not/in/the/policy")), 202)
    other.violation_id(artifact_id="/etc/app/cache")

    preview = expect(exclude(system, web, "/etc/app", hosts="web-*", dry_run=True), 200)

    assert (preview["covered"]["count"], preview["covered"]["complete"]) == (1, True)
    assert [(each["violation_id"], each["node_name"]) for each in preview["covered"]["items"]] == [(cache, "web-1")]
    assert (policy_of(web).version, entries(system, web), system.events()) == (0, [], [])
    assert expect(exclude(system, web, "/etc/app", only="folder", dry_run=True), 200)["covered"]["count"] == 0
    monkeypatch.setattr(covered, "MAX_READ", 1)
    assert not expect(exclude(system, web, "/etc/app", dry_run=True), 200)["covered"]["complete"]
    assert expect(exclude(system, web, "/etc/app", hosts="web-*"), 200)["policy"]["text"] == preview["policy"]["text"]
    assert system.count("finding", "status = 'open'") == 4


@long
def test_a_plain_exclusion_covers_no_program_and_a_manager_alone_sees_no_findings(system, web):
    for name, mode in (("program", "0755"), ("data", "0644")):
        web.violation_id(artifact_id=f"/etc/{name}", change="added", observed_attributes={"mode": mode})
    body = {"text": SMALL + 'exclude = ["plain:/etc/*a*"]', "dry_run": True}

    preview = expect(system.admin.put(path_of(web.domain_id), body), 200)

    assert [each["artifact_id"] for each in preview["covered"]["items"]] == ["/etc/data"]
    assert "covered" not in expect(manager_of(system, web.domain_id).put(path_of(web.domain_id), body), 200)


@long
def test_setting_needs_step_up_and_a_dry_run_does_not(system, web):
    manager, path = manager_of(system, web.domain_id), path_of(web.domain_id)
    system.configure(step_up_acr="mfa")

    expect(manager.put(path, {"text": WEB, "dry_run": True}), 200)
    expect(manager.put(path, {"text": WEB}), 401, "step_up_required")
    expect(manager.post(f"{path}/exclusions", {"path": "/etc/motd"}), 401, "step_up_required")

    assert policy_of(web).version == 0
    set_policy(system, web.domain_id, WEB, by=Caller(system, system.rig.issuer.token(manager.id, acr="mfa")))


@long
def test_an_edit_that_comes_between_is_kept_or_refused(system, web):
    tried_on = changes.tried_on

    def once_between(path):
        def between(before, edit):
            with mock.patch.object(changes, "tried_on", tried_on):
                if pending:
                    expect(exclude(system, web, pending.pop()), 200)
            return tried_on(before, edit)

        pending = [path]
        return mock.patch.object(changes, "tried_on", between)

    with once_between("/etc/theirs"):
        expect(exclude(system, web, "/etc/ours"), 200)
    with once_between("/etc/later"):
        expect(system.admin.put(path_of(web.domain_id), {"text": WEB, "base_version": 2}), 409, "policy_changed")

    assert {"/etc/theirs", "/etc/ours", "/etc/later"} <= set(policy_of(web).watch_list.watches[0].exclude)
    assert [(each["version"], each["narrowing"][0]["change"]) for each in history(system, web)] == [
        (3, "now excluding /etc/later"),
        (2, "now excluding /etc/ours"),
        (1, "now excluding /etc/theirs"),
    ]


@long
def test_history_is_paged_and_each_version_can_be_shown(system, web):
    assert history(system, web) == []
    texts = [f"{STARTING}# {number}" for number in range(1, 24)]
    for text in texts:
        set_policy(system, web.domain_id, text, by=system.admin)
    path = path_of(web.domain_id)

    for options in ({}, {"limit": 1}):
        assert [each["text"] for each in history(system, web, **options)] == texts[::-1]
    assert len(expect(system.admin.get(f"{path}/versions"), 200)["items"]) == 20
    assert [expect(system.admin.get(path, version=each), 200)["text"] for each in (0, 2)] == [STARTING, texts[1]]
    expect(system.admin.get(path, version=24), 404, "policy_not_found")
    expect(system.admin.get(path, node_id=system.node().id), 404, "node_not_found")


@long
@pytest.mark.parametrize("part", ["chain", "bus", "bucket"])
def test_nothing_is_narrowed_unless_it_is_recorded_and_told_and_a_retry_is_told_once(system, web, listen, part):
    hook = listen(web.domain_id)
    set_policy(system, web.domain_id, WEB)
    failing = {
        "chain": lambda: system.failing("audit_entry", at_commit=True),
        "bus": lambda: mock.patch.object(Bus, "put", side_effect=Outage("down")),
        "bucket": lambda: mock.patch.object(changes.PolicyStore, "_seal", failing_for_new_content()),
    }

    with failing[part]():
        expect(system.admin.put(path_of(web.domain_id), {"text": SMALL}, headers=ONCE), 500)

    assert (policy_of(web).version, hint(system, web), len(history(system, web))) == (1, 1, 1)
    assert expect(system.admin.put(path_of(web.domain_id), {"text": SMALL}, headers=ONCE), 200)["base_version"] == 1
    assert len(told(system, hook)) == 1


def failing_for_new_content():
    """A crash just before the bucket is written."""
    seal = changes.PolicyStore._seal

    def sealed(store, domain_id, content):
        if json.loads(content)["text"] == SMALL:
            raise Outage("crashed")
        return seal(store, domain_id, content)

    return sealed


@long
def test_a_crash_after_the_bucket_leaves_a_hint_that_the_next_fetch_corrects(system, web):
    with system.failing("policy_hint"):
        expect(system.admin.put(path_of(web.domain_id), {"text": WEB}), 500)

    assert (hint(system, web), policy_of(web).version, hint(system, web)) == (None, 1, 1)
    assert "audit_seq" in history(system, web)[0]


ATTACKS = {
    "roll the hint back": "UPDATE policy_hint SET version = 1",
    "raise the hint": "UPDATE policy_hint SET version = 2147483647",
    "delete the hint": "DELETE FROM policy_hint",
    "restore to before the last version": "DELETE FROM audit_subject_pii; DELETE FROM audit_entry WHERE seq = {seq}"
    " AND relation = 'policy.set'; UPDATE policy_hint SET version = 1",
    "name another author": "UPDATE audit_entry SET subject_pseudonym = sha256('x') WHERE seq = {seq}",
}


@pytest.mark.parametrize("attack", [pytest.param(each, marks=() if "back" in each else long) for each in ATTACKS])
def test_the_owner_changes_neither_what_a_node_gets_nor_the_history(system, web, attack):
    set_policy(system, web.domain_id, STARTING, by=system.admin)
    seq = set_policy(system, web.domain_id, WEB, by=system.admin)["policy"]["audit_seq"]
    before = policy_of(web)

    with system.db.transaction():
        system.db.execute("SET LOCAL session_replication_role = replica")
        system.db.execute(ATTACKS[attack].format(seq=seq))

    assert (policy_of(web), hint(system, web)) == (before, 2)
    versions = history(system, web)
    assert [each["text"] for each in versions] == [WEB, STARTING]
    is_sound = "hint" in attack
    assert ("set_by" in versions[0], Chain.existing(system, web.domain_id).verify()["ok"]) == (is_sound, is_sound)


@pytest.mark.parametrize("name", ["db-1", pytest.param("former", marks=long), pytest.param(None, marks=long)])
def test_a_node_that_the_owner_renames_gets_no_other_policy(system, name):
    node = system.node(name="former")
    ids = {"domain_id": node.domain_id, "project_id": node.project_id, "resource_id": node.resource_id}
    expect(system.admin.put(f"/v1/fleet/nodes/{node.id}", ids | {"name": "web-1"}), 200)
    set_policy(system, node.domain_id, WEB, by=system.admin)
    assert "/srv" in watched(node)

    system.db.execute("UPDATE nodes SET name = %s", (name,))

    expect(node.caller.get(f"/v1/nodes/{node.id}/policy"), 503, "policy_unavailable")


@long
def test_a_managers_rename_that_narrows_is_a_finding_and_a_new_version_is_none(system, web):
    ids = {"domain_id": web.domain_id, "project_id": web.project_id, "resource_id": web.resource_id}
    scanner = Scanner(web)

    def findings_after_a_scan():
        scanner.follow(policy_of(web))
        scanner.scan()
        return system.count("node_integrity_violation", "artifact_id = 'scan:scope'")

    set_policy(system, web.domain_id, WEB)
    assert findings_after_a_scan() == 0
    expect(exclude(system, web, "/etc/motd"), 200)
    assert findings_after_a_scan() == 0
    expect(system.admin.put(f"/v1/fleet/nodes/{web.id}", ids | {"name": "db-1"}), 200)
    assert findings_after_a_scan() == 1


@long
def test_a_node_from_before_sealing_gets_the_sections_that_fit_it(system, monkeypatch):
    stored.load(system, Path(__file__).parents[2] / "data" / "v0.1.0", monkeypatch)
    system.db.execute("UPDATE nodes SET name = 'web-1'")
    stored.upgrade(system)
    node = system.rows("SELECT id::text, domain_id::text FROM nodes")[0]
    manager = manager_of(system, node["domain_id"])
    set_policy(system, node["domain_id"], SMALL + '[hosts."web-*"]\npaths = ["/srv"]', by=manager)

    shown = expect(manager.get(path_of(node["domain_id"]), node_id=node["id"]), 200)

    assert shown["watch_list"]["groups"][0]["watches"] == [["path", "/etc"], ["path", "/srv"]]


@long
def test_a_node_keeps_its_policy_and_its_records_are_taken_while_the_bucket_is_down_or_altered(system, web):
    set_policy(system, web.domain_id, WEB)
    path = f"/v1/nodes/{web.id}/policy"
    where = {"Bucket": system.destination_bucket, "Key": f"policies/{web.domain_id}/current.json"}

    with mock.patch.object(StateBucket, "get", side_effect=EndpointConnectionError(endpoint_url="s3")):
        expect(web.caller.get(path), 503, "policy_unavailable")
        assert "policy_version" not in Scanner(web).scan()
    length = len(system.entries(web.domain_id))
    system.s3.put_object(**where, Body=system.s3.get_object(**where)["Body"].read().replace(b"/srv", b"/tmp"))
    expect(web.caller.get(path), 503, "policy_unavailable")

    assert (len(system.entries(web.domain_id)), hint(system, web)) == (length, 1)


@long
def test_an_erased_author_is_only_a_pseudonym_in_the_history(system, web):
    author = set_policy(system, web.domain_id, WEB, by=system.admin)["policy"]["set_by"]

    erase(system.admin, prefix(web.domain_id), author["identity_id_ref"])

    assert [each["set_by"] for each in history(system, web)] == [{"pseudonym": author["pseudonym"]}]
