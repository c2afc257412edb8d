"""The same edit is one group, whatever digests it has led to; and what a violation shows of its details."""

import base64
import json
import random
from datetime import timedelta

import pytest

from tamperline.violations import stories
from tests.layer.violations.test_edits import diff
from tests.support import listener
from tests.support.audit import Chain
from tests.support.details import erase_details, who
from tests.support.prepared import prepared
from tests.support.system import VIOLATIONS, checksum, expect

GROUPS = f"{VIOLATIONS}/groups"
SSHD, APP = "/etc/ssh/sshd_config", "/etc/app/app.conf"
EVIL = "PermitRootLogin yes"


def rewrite(node, number, *more, path=SSHD, **changes):
    """As a configuration tool does, with the host's own name and address."""
    name, address = f"web-{number}", f"10.9.8.{number}"
    texts = ["-#Port 22", f"+Banner /etc/banner-{name}", f"+ListenAddress {address}", *more]
    entry = {"artifact_id": path, "observed_checksum": checksum(name), "expected_checksum": checksum("stock")}
    return node.violation_id(**entry | {"lines": diff(*texts, own_addresses=[address]), "who": who("deploy")} | changes)


def edit(node, before, after, *texts, path=APP, **changes):
    digests = {"expected_checksum": checksum(before), "observed_checksum": checksum(after)}
    return node.violation_id(artifact_id=path, lines=diff(*texts) if texts else ..., **digests, **changes)


def hosts(system, count):
    domain_id = system.domain()
    return [system.node(domain_id, name=f"web-{n}") for n in range(count)]


def six_hosts(system):
    return hosts(system, 6)


@pytest.fixture
def fleet(system):
    return prepared(system, six_hosts)


def groups(system, **filters):
    return system.admin.all(GROUPS, **{"repeats": "fold", "order": "unusual"} | filters)


def shown(system, violation_id):
    return expect(system.admin.get(f"{VIOLATIONS}/{violation_id}"), 200)


def texts(lines, name="changed"):
    return [(line["text"], line.get("further", False)) for line in lines[name]]


def codes(item):
    return [each["code"] for each in item["urgent_reasons"]]


def resolve(system, **chosen):
    body = {"action": "resolve", "acknowledge": True, "reason": "planned"} | chosen
    return expect(system.admin.post(f"{VIOLATIONS}/bulk", body), 200)["changed"]


def approve(system, domain_id, *values, path=APP):
    artifacts = [{"checksum": checksum(each)} | ({"artifact_id": path} if path else {}) for each in values]
    body = {"reason": "planned", "artifacts": artifacts, "any_path": not path}
    return expect(system.admin.post(f"/v1/domains/{domain_id}/approvals", body), 201)


def assert_sound_and_rebuilt_alike(system, domain_id):
    def derived():
        return [system.rows(f"SELECT * FROM {table} ORDER BY id") for table in ("finding", "finding_group")]

    assert Chain.existing(system, domain_id).verify(evidence=True)["ok"]
    before = derived()
    system.db.execute("SELECT rebuild_findings(%s)", (domain_id,))
    assert derived() == before


def test_a_rewrite_of_thirty_hosts_is_two_groups_and_the_further_line_comes_first(system):
    assert system.queue_url
    fleet = hosts(system, 30)
    ids = [rewrite(node, n, *[f"+{EVIL}"] * (n == 17)) for n, node in enumerate(fleet)]

    odd, usual = groups(system)
    assert (odd["node_count"], odd["nodes"][0]["name"], codes(odd)) == (1, "web-17", ["outlier", "sensitive_path"])
    assert texts(odd["lines"])[:2] == [(EVIL, True), ("#Port 22", False)]
    assert (odd["lines"]["usual_group_id"], odd["lines"]["usual_node_count"]) == (usual["id"], 29)
    assert (odd["lines_violation_id"], shown(system, ids[17])["lines"]) == (ids[17], odd["lines"])
    assert (usual["node_count"], usual["same_edit"], "observed_checksum" in usual) == (29, True, False)
    assert (usual["lines_node"]["name"], texts(usual["lines"])[2]) == ("web-29", ("ListenAddress 10.9.8.29", False))

    with (
        listener.running(system, fleet[0].domain_id) as hook,
        listener.running(system, odd["domain_id"], "slack") as chat,
    ):
        (message,) = hook.hear()
        said = json.dumps([message, chat.new()])
    first = message["groups"][0]
    assert (first["outlier"], first["nodes"][0]["name"], first["usual_node_count"]) == (True, "web-17", 29)
    assert "tamperline violations groups --domain" in said

    assert resolve(system, selection=usual["selection"]) == 29
    assert [row["id"] for row in system.admin.all(VIOLATIONS, status="open")] == [ids[17]]
    said += json.dumps([system.rows("SELECT payload FROM outbox_events"), system.entries(odd["domain_id"])])
    assert [word for word in (EVIL, "ListenAddress", "10.9.8.", "deploy", "vim.basic") if word in said] == []
    assert_sound_and_rebuilt_alike(system, odd["domain_id"])


@pytest.mark.long
def test_a_message_says_that_content_has_changed_although_its_group_has_no_digest(system, fleet):
    modes = {"expected_attributes": {"mode": "0644"}, "observed_attributes": {"mode": "0600"}}
    with listener.running(system, fleet[0].domain_id, "slack") as chat:
        for n, node in enumerate(fleet):
            rewrite(node, n, **modes)
        said = json.dumps(chat.hear())
    assert "content, mode 0644" in said
    assert "The same edit, in files that differ" in said


def test_a_digest_finds_its_own_host_and_selects_no_other(system, fleet):
    ids = [rewrite(node, n) for n, node in enumerate(fleet[:3])]
    start = base64.b64decode(checksum("web-1")).hex()[:8]

    for wanted in ({"digest": checksum("web-1")}, {"digest_prefix": start}):
        for fold in ("fold", None):
            filters = wanted | ({"repeats": fold} if fold else {})
            assert [row["id"] for row in system.admin.all(VIOLATIONS, **filters)] == [ids[1]]
            (group,) = system.admin.all(GROUPS, **filters)
            assert (group["node_count"], group["lines_violation_id"]) == (1, ids[1])
            timeline = expect(system.admin.get(f"{VIOLATIONS}/timeline", **filters), 200)
            assert sum(bar["count"] for bar in timeline["items"]) == 1

    assert resolve(system, selection=group["selection"]) == 1
    assert resolve(system, selection=groups(system, digest=checksum("web-2"))[0]["selection"]) == 1
    assert [row["id"] for row in system.admin.all(VIOLATIONS, status="open")] == [ids[0]]


@pytest.mark.parametrize("path", [APP, pytest.param(None, marks=pytest.mark.long)])
def test_an_approval_clears_the_hosts_with_its_digests_and_none_that_is_only_alike(system, fleet, path):
    ids = [rewrite(node, n, path=APP) for n, node in enumerate(fleet[:4])]
    (group,) = groups(system)
    assert (group["widespread"], group["routine"]) == (True, False)

    approval = approve(system, fleet[0].domain_id, "web-1", "web-4", path=path)
    rewrite(fleet[4], 4, path=APP)
    system.apply_approvals()

    assert approval["matches"]["violation_count"] == 1
    assert {row["id"] for row in system.admin.all(VIOLATIONS, status="open")} == set(ids) - {ids[1]}
    assert codes(groups(system, status="open")[0]) == (["differs_from_approved"] if path else [])


def test_hosts_that_end_with_one_file_count_together_whichever_edit_led_there(system, fleet):
    with listener.running(system, fleet[0].domain_id) as hook:
        for node, before in zip(fleet[:5], "aaabb", strict=True):
            edit(node, before, "new", f"-{before}", "+new")
        assert [(each["urgent"], each["group_count"]) for each in hook.hear()] == [(False, 2)]
    edit(fleet[5], "c", "new", "-c", "+new")
    assert [(each["outlier"], each["routine"]) for each in groups(system)] == [(False, True)] * 3


@pytest.mark.long
def test_another_file_stands_out_although_each_host_made_another_edit(system, fleet):
    for n, node in enumerate(fleet):
        edit(node, f"old-{n}", "new" if n else "evil", f"-{n}", "+new" if n else "+evil")
    assert [(each["outlier"], each["usual_node_count"]) for each in groups(system)] == [(True, 5), *[(False, 5)] * 5]


@pytest.mark.long
def test_one_host_cannot_make_its_file_look_common(system, fleet):
    for node in fleet[:3]:
        edit(node, "old", "new", "+new")
    for n in range(3):
        edit(fleet[3], f"old-{n}", "evil", f"-{n}", "+evil")
    assert [(each["outlier"], each["usual_node_count"]) for each in groups(system)] == [(True, 3)] * 3 + [(False, 3)]


def test_a_change_and_its_put_back_are_both_shown_and_one_login_is_a_story(system, fleet):
    def at(minute, login="alice", **members):
        return who(login, changed_at=f"2026-03-01T10:{minute:02}:00Z", **members)

    node = fleet[0]
    there = edit(node, "a", "b", f"+{EVIL}", path=SSHD, who=at(15))
    back = edit(node, "b", "a", f"-{EVIL}", path=SSHD, who=at(15))
    earlier = edit(node, "a", "b", path="/etc/earlier", who=at(5, session=8))
    later = edit(node, "a", "b", path="/etc/later", who=at(26))
    edit(node, "a", "b", path="/etc/other", who=at(20, "bob", login_id=1001))
    edit(fleet[1], "a", "b", who=at(16))

    both = groups(system, artifact_id=SSHD)
    assert [(each["went_back"], each["lines"]["changed"][0]["change"]) for each in both] == [
        (True, "removed"),
        (False, "added"),
    ]
    found = shown(system, back)
    assert ([item["id"] for item in found["story"]["items"]], found["story"]["complete"]) == (
        [earlier, there, back],
        True,
    )
    assert (found["who"]["login"], found["story"]["items"][0]["who"]["session"]) == ("alice", 8)
    assert "story" not in shown(system, later)


@pytest.mark.long
@pytest.mark.parametrize(("bound", "most"), [("MAX_ITEMS", 3), ("MAX_NEIGHBOURS", 1)])
def test_a_story_that_is_cut_says_so_and_keeps_the_nearest(system, node, monkeypatch, bound, most):
    ids = [edit(node, "a", "b", path=f"/etc/{n}", who=who()) for n in range(5)]
    monkeypatch.setattr(stories, bound, most)
    story = shown(system, ids[2])["story"]
    assert ([item["id"] for item in story["items"]], story["complete"]) == (ids[1:4], False)


@pytest.mark.long
def test_a_story_takes_what_appeared_in_its_new_folder_and_names_nobody_for_it(system, node, monkeypatch):
    def added(path, kind="file", **more):
        digests = {"expected_checksum": ..., "observed_checksum": checksum(path) if kind == "file" else ...}
        return node.violation_id(
            artifact_id=path, change="added", observed_attributes={"type": kind}, **digests, **more
        )

    file = added("/etc/a.d/deep/file")
    folder = added("/etc/a.d", "directory", who=who(changed_at="2026-03-01T10:00:00Z"))
    others = [added("/etc/a.d-beside"), added("/etc/a.d/of-a-service", who={"user_id": 0})]
    for each in (file, folder):
        items = shown(system, each)["story"]["items"]
        assert [(item["id"], bool(item["who"])) for item in items] == [(folder, True), (file, False)]
    assert "who" not in shown(system, file)
    assert not any("story" in shown(system, each) for each in others)
    monkeypatch.setattr(stories, "WITH_ITS_FOLDER", timedelta(0))
    assert not any("story" in shown(system, each) for each in (file, folder))


@pytest.mark.long
def test_changes_that_no_login_made_are_no_story(system, node):
    ids = [edit(node, "a", "b", path=f"/etc/{n}", who={"program": "/usr/sbin/cron", "user_id": 0}) for n in range(2)]
    assert "story" not in shown(system, ids[0])


def test_after_erasure_the_groups_stay_and_the_lines_are_gone(system, fleet):
    domain_id = fleet[0].domain_id
    ids = [rewrite(node, n, "+AllowUsers deploy", *[f"+{EVIL}"] * (n == 3)) for n, node in enumerate(fleet[:4])]

    erase_details(system.admin, domain_id, violation_id=ids[2])
    before = groups(system)
    assert (before[1]["lines_violation_id"], texts(before[0]["lines"])[0]) == (ids[1], (EVIL, True))

    erase_details(system.admin, domain_id, account="deploy")
    after, one = groups(system), shown(system, ids[3])
    assert [(each["id"], each["outlier"]) for each in after] == [(each["id"], each["outlier"]) for each in before]
    assert [each["lines_state"] for each in (*after, one)] + [one["who_state"]] == ["erased"] * 4
    assert [word for word in (EVIL, "Listen", "deploy") if word in json.dumps([after, one])] == []


def test_a_detail_that_does_not_match_its_digest_is_never_shown(system, fleet):
    ids = [rewrite(node, n, *[f"+{EVIL}"] * (n == 3)) for n, node in enumerate(fleet[:4])]
    other = edit(fleet[0], "a", "b", who=who("deploy"))
    system.db.execute(
        "UPDATE violation_detail SET content = replace(replace(content, 'vim', 'forged'), '#Port 22', %s)"
        " WHERE violation_id = ANY(%s::uuid[])",
        (EVIL, ids[:3]),
    )

    odd, usual = groups(system, artifact_id=SSHD)
    one = shown(system, ids[0])
    assert (usual["lines_state"], one["lines_state"], one["who_state"]) == ("altered",) * 3
    assert {"lines", "who", "story"} & {*usual, *one} == set()
    assert "usual_group_id" not in odd["lines"]
    assert "story" not in shown(system, other)


@pytest.mark.long
def test_the_usual_edit_is_the_like_one_and_a_list_shows_only_the_first_lines(system, fleet):
    common = [f"+line {n}" for n in range(25)]
    for n, node in enumerate(fleet):
        edit(node, "a", "b", "+an earlier rollout")
        last = edit(node, "b", f"c{n}", *(common if n < 5 else [*common[1:], "+TOKEN=***"]))

    lines = groups(system)[0]["lines"]
    assert (texts(lines)[:2], texts(lines, "lacking")) == (
        [("TOKEN=***", True), ("line 1", False)],
        [("line 0", False)],
    )
    assert (len(lines["changed"]), lines["more"], lines["usual_node_count"]) == (20, 5, 5)
    assert len(shown(system, last)["lines"]["changed"]) == 25


@pytest.mark.long
def test_a_group_has_a_digest_again_once_the_host_that_differed_is_deleted(system, fleet):
    assert system.queue_url
    for node, after in zip(fleet[:3], "aab", strict=True):
        edit(node, "old", after, "+same")
    chain = Chain.existing(system, fleet[0].domain_id)
    for statement in (
        "UPDATE finding SET edited_digest = NULL",
        "UPDATE finding_group SET observed_checksum = sha256('a')",
    ):
        system.db.execute(statement)
        assert chain.verify(evidence=True)["cause"] == "evidence_altered"
        system.db.execute("SELECT rebuild_findings(id) FROM domains")

    resolve(system, selection=groups(system)[0]["selection"])
    expect(system.admin.delete(f"/v1/fleet/nodes/{fleet[2].id}"), 204)

    assert groups(system)[0]["observed_checksum"] == checksum("a")
    assert_sound_and_rebuilt_alike(system, fleet[0].domain_id)
    system.db.execute("UPDATE finding_group SET observed_checksum = NULL")
    assert chain.verify(evidence=True)["cause"] == "evidence_altered"


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_lines_hide_no_finding_and_no_mark_that_the_digests_alone_give(system, seed):
    """Two Domains get the same random reports and decisions, one of them without the lines."""
    assert system.queue_url
    chance, fleets, pairs = random.Random(seed), [hosts(system, 3), hosts(system, 3)], []
    for _ in range(40):
        host, before, after = chance.randrange(3), chance.choice("aab"), chance.choice("bcd")
        sent = [chance.choice([["+x"], ["+x"], ["+y"], []]), []]
        pairs.append([edit(fleet[host], before, after, *each) for fleet, each in zip(fleets, sent, strict=True)])
        if chance.random() < 0.2:
            assert resolve(system, ids=[id_ for pair in pairs for id_ in pair]) > 0

    rows = {row["id"]: row for row in system.admin.all(VIOLATIONS)}
    plain_findings = {}
    for edited, plain in ((rows[one], rows[other]) for one, other in pairs):
        assert plain_findings.setdefault(edited["finding_id"], plain["finding_id"]) == plain["finding_id"]
        assert edited["recurred"] >= plain["recurred"]
        assert edited["went_back"] >= plain["went_back"]
    for group in groups(system):
        assert group["recent_node_count"] == len(
            {row["node_id"] for row in rows.values() if row["group_id"] == group["id"]}
        )
    assert_sound_and_rebuilt_alike(system, fleets[0][0].domain_id)
