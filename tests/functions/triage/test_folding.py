"""Folded lists among many repeats, beside the rule worked out in Python."""

from collections import Counter, defaultdict
from random import Random

import pytest

from tamperline.violations.lifecycle import STATUSES
from tests.support.system import VIOLATIONS, checksum, expect, new_id, violation

# The first two have the same `hashtext`.
PATHS = ("/bin/259453", "/bin/290132", "C:\\new\\101 'é'")


def findings_of(reports):
    """For each finding, the report that stands for it and its last. `reports` are newest first."""
    members = defaultdict(list)
    for each in reports:
        members[each["finding_id"]].append(each)

    def precedence(each):
        is_reopened = each["status"] == "open" and "last_decision" in each
        return is_reopened, ("resolved", "open", "acknowledged").index(each["status"])

    found = sorted(members.items(), key=lambda pair: (pair[1][0]["detected_at"], pair[0]), reverse=True)
    return [max(its, key=precedence) | {"last_seen": its[0]["detected_at"]} for _, its in found]


@pytest.mark.long
def test_every_page_of_a_folded_list_follows_the_rule_however_many_repeats_lie_between(system):
    random, domain_id = Random(1), system.domain()
    nodes = [system.node(domain_id), system.node(domain_id), system.node()]
    entries = [violation(artifact_id=path, observed_checksum=checksum(value)) for path in PATHS for value in "ab"]
    for _ in range(4):
        for node in nodes:
            expect(node.report(*random.choices(entries, k=8)), 202)
        ids = [each["id"] for each in system.admin.all(VIOLATIONS)]
        for action, count in (("acknowledge", 12), ("resolve", 12), ("reopen", 6)):
            body = {"action": action, "reason": "x", "ids": random.sample(ids, count)}
            expect(system.admin.post(f"{VIOLATIONS}/bulk", body), 200)
        expect(nodes[0].report(*entries[:1] * 100), 202)
    reports = system.admin.all(VIOLATIONS, limit=200)
    middle = reports[len(reports) // 2]["detected_at"]

    def listed(**filters):
        return [each["id"] for each in system.admin.all(VIOLATIONS, repeats="fold", limit=4, **filters)]

    for filters, takes in [
        ({}, lambda _: True),
        ({"to": middle}, lambda each: each["last_seen"] <= middle),
        ({"from": middle}, lambda each: each["last_seen"] >= middle),
        ({"project_id": nodes[1].project_id}, lambda each: each["node_id"] == nodes[1].id),
        ({"project_id": new_id()}, lambda _: False),
        ({"node_id": nodes[0].id}, lambda each: each["node_id"] == nodes[0].id),
        ({"artifact_id": PATHS[0]}, lambda each: each["artifact_id"] == PATHS[0]),
        ({"digest": checksum("a")}, lambda each: each["observed_checksum"] == checksum("a")),
        ({"finding_id": reports[0]["finding_id"]}, lambda each: each["finding_id"] == reports[0]["finding_id"]),
        ({"id_suffix": reports[0]["id"][-8:]}, lambda each: each["finding_id"] == reports[0]["finding_id"]),
        *(({"status": status}, lambda each, status=status: each["status"] == status) for status in STATUSES),
    ]:
        expected = list(filter(takes, findings_of(reports)))
        assert listed(**filters) == [each["id"] for each in expected], filters
        groups = system.admin.all(f"{VIOLATIONS}/groups", repeats="fold", limit=4, **filters)
        assert {each["id"]: each["finding_count"] for each in groups} == Counter(each["group_id"] for each in expected)


def test_artifacts_with_the_same_hash_are_judged_apart(system, node):
    assert system.rows("SELECT hashtext(%s) = hashtext(%s) AS same", *PATHS[:2]) == [{"same": True}]
    for path in PATHS[:2]:
        node.violation_id(artifact_id=path)
    system.node(node.domain_id).violation_id(artifact_id=PATHS[0])

    groups = system.admin.all(f"{VIOLATIONS}/groups")

    assert {each["artifact_id"]: each["usual_node_count"] for each in groups} == {PATHS[0]: 2, PATHS[1]: 1}
    assert [each["count"] for each in system.admin.all(VIOLATIONS, repeats="fold")] == [1, 1, 1]
