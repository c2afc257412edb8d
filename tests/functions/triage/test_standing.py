"""Outliers, and what a shortcut may select."""

from tests.support.system import VIOLATIONS, checksum, expect, violation

GROUPS, BULK = f"{VIOLATIONS}/groups", f"{VIOLATIONS}/bulk"


def fleet_of(system, size):
    domain_id = system.domain()
    return [system.node(domain_id) for _ in range(size)]


def report(nodes, value, **changes):
    for node in nodes:
        expect(node.report(violation(observed_checksum=checksum(value), **changes)), 202)


def marks(system, *values, **filters):
    groups = {each["observed_checksum"]: each for each in system.admin.all(GROUPS, **filters)}
    names = ("outlier", "widespread", "recent_node_count", "usual_node_count")
    return [tuple(groups[checksum(value)][name] for name in names) for value in values]


def age(system, days):
    system.db.execute(
        "UPDATE node_integrity_violation SET reported_at = reported_at - make_interval(days => %s)", (days,)
    )


def test_the_outlier_stays_the_same_whatever_is_acknowledged_or_filtered(system):
    fleet = fleet_of(system, 13)
    report(fleet[:9], "good")
    report(fleet[9:10], "bad")
    (good,) = system.admin.all(GROUPS, digest=checksum("good"))
    expect(system.admin.post(BULK, {"action": "acknowledge", "reason": "x", "selection": good["selection"]}), 200)
    report(fleet[10:12] * 20, "bad")
    report(fleet[12:], "good")

    expected = [(False, True, 10, 10), (True, False, 3, 10)]
    assert marks(system, "good", "bad", status="open") == marks(system, "good", "bad") == expected
    assert marks(system, "bad", node_id=fleet[9].id) == marks(system, "bad", digest=checksum("bad")) == expected[1:]
    assert marks(system, "good", node_id=fleet[12].id) == expected[:1]


def test_hosts_count_alike_among_many_repeats(system):
    fleet = fleet_of(system, 4)
    report(fleet, "old")
    age(system, 16)
    report(fleet[:1], "odd")
    for node in fleet[:3]:
        expect(node.report(*[violation(observed_checksum=checksum("new"))] * 20), 202)
    expect(system.admin.decide("acknowledge", fleet[0].violation_id(observed_checksum=checksum("new"))), 200)

    assert marks(system, "new", "odd", status="open") == [(False, True, 3, 3), (True, False, 1, 3)]


def test_a_minority_of_the_fleet_is_never_widespread(system):
    fleet = fleet_of(system, 6)
    report(fleet[:3], "planted", artifact_id="/root/.ssh/authorized_keys")
    report(fleet[:5], "first")
    assert [widespread for _, widespread, *_ in marks(system, "planted", "first")] == [False, True]
    report(fleet[:4], "second")
    report(fleet[5:], "first")

    assert [widespread for _, widespread, *_ in marks(system, "first", "second")] == [False, True]


def test_only_what_was_reported_lately_counts_and_an_old_outlier_stays_one(system):
    fleet = fleet_of(system, 4)
    report(fleet[:3], "old")
    report(fleet[3:], "odd")
    age(system, 16)
    report(fleet[3:], "new")

    assert marks(system, "old", "odd", "new") == [(False, True, 3, 3), (True, False, 1, 3), (False, False, 1, 1)]


def test_the_unusual_come_first_across_pages(system):
    fleet = fleet_of(system, 4)
    report(fleet[3:], "odd")
    report(fleet[3:], "rare", artifact_id="/etc/cron.d/x")
    report(fleet, "setuid", artifact_id="/bin/x", change="added", observed_attributes={"mode": "4755"})
    report(fleet[:3], "upgrade")
    for node in fleet[:2]:
        report([node], node.id, artifact_id="/etc/machine-id")

    groups = system.admin.all(GROUPS, order="unusual", limit=2)

    paths = ["plexd", "/bin/x", "/etc/cron.d/x", "/etc/machine-id", "/etc/machine-id", "plexd"]
    assert [each["artifact_id"] for each in groups] == paths
    assert [(each["outlier"], each["gains_privilege"]) for each in groups[:2]] == [(True, False), (False, True)]
    cursor = expect(system.admin.get(GROUPS, limit=1), 200)["next_cursor"]
    expect(system.admin.get(GROUPS, order="unusual", cursor=cursor), 400, "invalid_cursor")


def test_a_selection_with_every_filter_and_a_long_path_can_be_used(system, node):
    path = "😀" * 2000
    id_ = node.violation_id(artifact_id=path)
    filters = {"domain_id": node.domain_id, "project_id": node.project_id, "node_id": node.id, "status": "open"}
    filters |= {
        "change": "modified",
        "id_suffix": id_[-12:],
        "from": "2020-01-01T00:00:00Z",
        "to": "2999-01-01T00:00:00Z",
    }
    (group,) = system.admin.all(GROUPS, **filters)

    body = {"action": "acknowledge", "reason": "x", "selection": group["selection"]}
    assert expect(system.admin.post(BULK, body), 200)["changed"] == 1
