"""Records of scans, through the handlers. tests/layer/scans has the rule itself."""

import copy
from datetime import timedelta

import pytest

from tamperline import ocsf
from tamperline.packages.formats import files
from tamperline.scans import comparison
from tamperline.times import format_time, now
from tests.support import policies
from tests.support.audit import Chain
from tests.support.ocsf import assert_valid
from tests.support.packages import Host, deb, file
from tests.support.scans import SETUP, Scanner, earlier, state, watching
from tests.support.system import VIOLATIONS, at_once, expect

long = pytest.mark.long


def listed(system, node, **params):
    return system.admin.get(f"/v1/domains/{node.domain_id}/nodes/{node.id}/scans", **params)


def outcomes(system, node):
    return [each["outcome"] for each in expect(listed(system, node), 200)["items"]][::-1]


def verdicts(system):
    rows = system.rows("SELECT observed_attributes::json ->> 'verdict' AS v FROM node_integrity_violation ORDER BY id")
    return [each["v"] for each in rows]


def pinned(node, **params):
    return node.caller.get(f"/v1/nodes/{node.id}/comparison", **params)


def with_inventory(node, host=None, at=None):
    """A scanner whose first record names an inventory, and that inventory's id."""
    at, scanner = at or now(), Scanner(node)
    inventory_id = (host or Host(node, deb("tool", "1"))).send(scanned_at=at)
    scanner.scan(inventory=format_time(at))
    return scanner, inventory_id


def test_a_deleted_baseline_is_an_urgent_finding_and_the_host_gets_the_last_sound_state(system, node):
    host = Host(node, deb("tool", "1"), others=[file("/etc/passwd", "root")])
    scanner, sound = with_inventory(node, host, now() + timedelta(days=400))  # its clock is wrong
    entries = len(system.entries(node.domain_id))
    assert "compare_with" not in scanner.scan()
    assert len(system.entries(node.domain_id)) == entries
    expect(pinned(node), 404, "no_comparison_owed")

    fresh, later = Scanner(node), now()
    Host(node, deb("tool", "1"), others=[file("/etc/passwd", "intruder")]).send(scanned_at=later)
    assert fresh.scan(ended=state("changed"), inventory=format_time(later))["compare_with"] == sound
    (row,) = system.admin.all(VIOLATIONS)
    assert (row["artifact_id"], row["urgent"]) == ("scan:baseline", True)
    assert row["observed_attributes"]["error"].startswith("the baseline was deleted or replaced after the scan of 20")
    page = expect(pinned(node), 200)
    assert [each["package"][1] for each in page["installed"]] == ["tool"]
    assert {files.encode(map(files.File._make, each["files"])) for each in page["lists"]} == set(host.lists.values())

    assert "compare_with" not in fresh.scan(compared_with=sound)
    assert outcomes(system, node) == ["first", "continued", "broken", "compared"]


@long
def test_a_host_that_knows_its_baseline_to_be_lost_can_compare_at_once(system, node):
    scanner, sound = with_inventory(node)
    scanner.scan(ended=state("later"), inventory=format_time(now()))  # that inventory never arrived
    own = {"baseline": state("baseline"), "machine": state("machine")}
    for wrong in ({"baseline": state("other")}, {"machine": state("other")}):
        expect(pinned(node, **own | wrong), 404, "no_comparison_owed")
    assert expect(pinned(node, **own), 200)["inventory_id"] == sound
    assert system.last_entry(node.domain_id, "relation", "detail") == ("scan_state.get", {"inventory_id": sound})
    assert "compare_with" not in Scanner(node).scan(compared_with=sound)
    assert verdicts(system) == ["scan_broken"]


@long
def test_a_node_cannot_have_the_inventory_of_another_pinned(system, node):
    at, other = now(), system.node(node.domain_id)
    Host(other, deb("secret", "1")).send(scanned_at=at)
    Scanner(node).scan(inventory=format_time(at))
    assert "compare_with" not in Scanner(node).scan()
    assert system.admin.all(VIOLATIONS)[0]["observed_attributes"]["error"].endswith("what changed cannot be known")
    expect(node.caller.get(f"/v1/nodes/{other.id}/comparison"), 403, "node_id_mismatch")


@long
def test_the_pinned_lists_come_in_pages(system, node, monkeypatch):
    host = Host(node, *(deb(f"tool{number}", "1") for number in range(70)))
    with_inventory(node, host)
    Scanner(node).scan()
    monkeypatch.setattr(comparison, "PAGE_BYTES", 7000)
    pages = [expect(pinned(node), 200)]
    while "next" in pages[-1]:
        pages.append(expect(pinned(node, start=pages[-1]["next"]), 200))
    got = [files.encode(map(files.File._make, each["files"])) for page in pages for each in page["lists"]]
    assert len(pages) > 2
    assert sorted(got) == sorted(host.lists.values())


@long
def test_each_break_is_told_in_plain_words_although_the_last_is_open(system, node, listen):
    listener = listen(node.domain_id, "pagerduty")
    Scanner(node).scan()
    for _ in range(2):
        Scanner(node).scan()
        (message,) = listener.hear(after=60)
        assert "the baseline is in doubt on 1 host" in str(message)
        assert "the baseline was deleted or replaced" in str(message)
        assert "critical" in str(message)


@long
def test_a_narrowing_that_comes_back_after_it_was_resolved_is_told_again(system, node, listen):
    listener, scanner = listen(node.domain_id), Scanner(node)
    for _ in range(2):
        for exclude in ([], ["/etc/sudoers.d"]):
            scanner.setup = SETUP._replace(local=watching("/etc", exclude=exclude))
            scanner.scan()
        (message,) = [each for each in listener.hear(after=60) if each["state"] == "open"]
        assert message["urgent"]
        assert message["groups"][0]["change_text"] == "the host watches less: now excluding /etc/sudoers.d"
        (row,) = system.admin.all(VIOLATIONS, status="open")
        for action in ("acknowledge", "resolve"):
            expect(system.admin.decide(action, row["id"]), 200)
        listener.hear(after=60)
    assert_valid(event := ocsf.violation(row))
    about = event["finding_info"]
    assert about["title"] == "Integrity violation: too little is watched"
    assert about["desc"] == message["groups"][0]["change_text"]
    assert Chain.existing(system, node.domain_id).verify(evidence=True)["ok"]


@long
def test_a_side_scan_and_a_resend_do_not_put_off_overdue(system, node):
    (scanner := Scanner(node)).record()
    expect(scanner.post(), 202)
    before = system.rows("SELECT scan_due_at FROM node_heartbeat")
    expect(scanner.post(), 202)
    Scanner(node, baseline="other").scan()
    assert system.rows("SELECT scan_due_at FROM node_heartbeat") == before
    scanner.scan()
    assert system.rows("SELECT scan_due_at FROM node_heartbeat") != before


@long
def test_hosts_that_are_ahead_of_a_restored_database_compare_and_are_one_finding(system, node):
    nodes = [node, *(system.node(node.domain_id) for _ in range(2))]
    scanners = [with_inventory(each) for each in nodes]
    for scanner, sound in scanners:
        scanner.record(ended=state("lost"))
        scanner.waiting = ()
        assert scanner.scan()["compare_with"] == sound
    (group,) = system.admin.all(f"{VIOLATIONS}/groups")
    assert (group["node_count"], group["urgent"]) == (3, True)


@long
def test_a_later_policy_explains_a_narrowing_only_with_its_seal(system, node):
    honest, forger = Scanner(node), Scanner(system.node(node.domain_id))
    for version, text in enumerate(('paths = ["/srv"]', 'paths = ["/srv"]\nexclude = ["/srv/cache"]'), 1):
        policies.set_policy(system, node.domain_id, text)
        honest.follow(policy := policies.policy_of(node))
        answer = honest.scan()
        assert (answer["policy_version"], answer["policy_digest"]) == (version, policy.watch_list.digest)
        assert verdicts(system) == []
        forger.follow(policy)  # sealed for another node
        forger.scan()
    (row,) = system.admin.all(VIOLATIONS)
    assert (row["node_id"], row["artifact_id"], row["urgent"]) == (forger.node.id, "scan:scope", True)
    assert row["observed_attributes"]["error"] == "the host watches less: now excluding /srv/cache"


@long
def test_twin_requests_are_recorded_once(system, node):
    scanner = Scanner(node)
    scanner.record()
    assert [each.status_code for each in at_once(*[scanner.post] * 3)] == [202] * 3
    assert outcomes(system, node) == ["first"]


@long
def test_a_record_and_its_finding_land_together(system, node):
    Scanner(node).scan()
    (fresh := Scanner(node)).record()
    with system.failing("outbox_events"):
        expect(fresh.post(), 500)
    expect(fresh.post(), 202)
    assert (outcomes(system, node), verdicts(system)) == (["first", "broken"], ["scan_broken"])


@long
@pytest.mark.parametrize(
    ("setup", "changes", "cause"),
    [
        (SETUP, {"setup": state("other")}, "records[0].setup"),
        (SETUP, {"files": 2**31}, "files"),
        (SETUP, {"began": "x"}, "began"),
        (SETUP._replace(local=watching("etc")), {}, "full path"),
        (SETUP._replace(local=watching("/\ud800")), {}, "full path"),
        (SETUP._replace(local=watching("/", exclude=["x" * (1 << 20)])), {}, "bytes"),
        (SETUP._replace(interval_seconds=0), {}, "interval_seconds"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(system, node, setup, changes, cause):
    (scanner := Scanner(node, setup)).record(**changes)
    assert cause in expect(scanner.post(), 400, "invalid_body")["detail"]
    assert system.count("scan_line") == 0


@long
def test_odd_names_in_a_setup_stay_text(system, node):
    Scanner(node, SETUP._replace(local=watching("/a\udce9", "/b\0"))).scan()
    scanner = Scanner(node, SETUP._replace(local=watching("/", exclude=["[\0\ud800", "[z-a]"]), root="/\udce9"))
    scanner.scan(began=state("files"))
    assert verdicts(system) == ["scan_narrowed"]
    assert len(expect(listed(system, node), 200)["setups"]) == 2


@long
def test_a_page_of_scans_ends_where_its_setups_get_too_large(system, node, monkeypatch):
    scanner = Scanner(node)
    for count in range(1, 4):
        scanner.setup = SETUP._replace(local=watching(*(f"/{each:01000}" for each in range(count))))
        scanner.scan()
    monkeypatch.setattr("triage.scan_routes.MAX_PAGE_BYTES", 6000)
    first = expect(listed(system, node), 200)
    rest = expect(listed(system, node, cursor=first["next_cursor"]), 200)
    assert [(len(each["items"]), len(each["setups"])) for each in (first, rest)] == [(2, 2), (1, 1)]


def three_days(system, node):
    """Two scans a day. All but today's are vouched for."""
    scanner = Scanner(node)
    for days in (2, 1, 0):
        with earlier(days=days):
            scanner.scan(files=days + 1)
            scanner.scan(files=days + 1, unreadable=1)
    system.relay(sweep=True)
    return scanner


def test_past_days_get_one_entry_and_are_listed_with_the_open_day(system, node):
    scanner = three_days(system, node)
    (entry,) = [each for each in system.entries(node.domain_id) if each["relation"] == "scan_days.record"]
    assert entry["counters"] == {"days": system.count("scan_day")}
    path = f"/v1/domains/{node.domain_id}/nodes/{node.id}/scans"
    found = [(each["files"], each["unreadable"]) for each in system.admin.all(path, limit=4)]
    assert found == [(1, 1), (1, 0), (2, 1), (2, 0), (3, 1), (3, 0)]
    assert expect(listed(system, node), 200)["setups"] == {scanner.setup.digest: SETUP.to_json()}


@long
@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE scan_day SET scans = (SELECT scans FROM scan_day ORDER BY day LIMIT 1)",
        "UPDATE scan_day SET day = day - 7",
        "DELETE FROM scan_day WHERE day = (SELECT min(day) FROM scan_day)",
        "UPDATE scan_day SET is_deleted = true, scans = sha256(scans)",
        "INSERT INTO scan_day SELECT gen_random_uuid(), node_id, day - 7, false, scans FROM scan_day",
        "INSERT INTO scan_day SELECT gen_random_uuid(), id, day, false, scans FROM scan_day, nodes WHERE id <> node_id",
        "INSERT INTO scan_line SELECT id, n.domain_id, NULL, seal, line FROM scan_line, nodes n WHERE id <> node_id",
        "UPDATE scan_line SET line = line || ' '",
        "UPDATE scan_line SET open_day = NULL",
        "UPDATE scan_line SET domain_id = gen_random_uuid()",
        "DELETE FROM scan_line",
        "DELETE FROM document",
    ],
)
def test_the_owner_cannot_invent_edit_or_delete_a_scan(system, node, edit):
    system.node(node.domain_id)
    three_days(system, node)
    chain = Chain.existing(system, node.domain_id)
    assert chain.verify(evidence=True)["ok"]
    system.db.execute(edit)
    found = chain.verify(evidence=True)
    assert (found["ok"], found["cause"]) == (False, "evidence_altered")
    assert "scans" in found["detail"]


@long
@pytest.mark.parametrize("reset", ["deleted", "edited", "set back"])
def test_a_reset_head_shows_for_good_even_after_the_host_has_gone_on(system, node, reset):
    with earlier(days=2):
        (scanner := Scanner(node)).scan()
        snapshot, (old,) = copy.copy(scanner), system.rows("SELECT open_day, seal, line FROM scan_line")
        scanner.scan(ended=state("later"))
    if reset == "set back":
        system.relay(sweep=True)
        system.db.execute("UPDATE scan_line SET (open_day, seal, line) = (%s, %s, %s)", list(old.values()))
    else:
        system.db.execute("DELETE FROM scan_line" if reset == "deleted" else "UPDATE scan_line SET line = '{}'")
    system.relay(sweep=True)
    snapshot.scan()
    assert verdicts(system) == ["scan_record_altered"] * (reset == "edited")
    assert Chain.existing(system, node.domain_id).verify(evidence=True)["cause"] == "evidence_altered"


@long
def test_a_deleted_node_takes_its_scans_and_the_others_still_verify(system, node):
    other = system.node(node.domain_id)
    with earlier(days=2):
        Scanner(other).scan()
    three_days(system, node)
    expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}"), 204)
    assert system.count("scan_day", "node_id = %s AND length(scans) <> 32", node.id) == 0
    assert system.count("scan_line") == 1
    chain = Chain.existing(system, node.domain_id)
    assert chain.verify(evidence=True)["ok"]
    assert outcomes(system, other) == ["first"]
    system.db.execute("UPDATE scan_day SET day = day - 1 WHERE node_id = %s", (other.id,))
    assert not chain.verify(evidence=True)["ok"]
