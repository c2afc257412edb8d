"""Folded lists among many repeats, beside the rule worked out in Python."""

from collections import defaultdict
from random import Random

from tests.support.system import VIOLATIONS, checksum, expect, new_id, violation

# The first two have the same `hashtext`.
PATHS = ("/bin/259453", "/bin/290132", "C:\\new\\101 'é'")


def findings_of(reports):
    """Those of `reports`, which are newest first, that stand for a finding."""
    sides = defaultdict(list)
    for each in reports:
        sides[each["node_id"], each["group_id"], each["status"] == "resolved"].append(each)

    def precedence(each):
        return each["status"] == "open" and "last_decision" in each, each["status"] == "acknowledged"

    standing = {max(side, key=precedence)["id"] for side in sides.values()}
    return [each for each in reports if each["id"] in standing]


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
        system.db.execute(
            "UPDATE node_integrity_violation SET project_id = %s WHERE id = ANY(%s)", (domain_id, ids[::3])
        )
    reports = system.admin.all(VIOLATIONS, limit=200)
    middle = reports[len(reports) // 2]["detected_at"]

    def listed(**filters):
        return [each["id"] for each in system.admin.all(VIOLATIONS, repeats="fold", limit=4, **filters)]

    for filters in (
        {},
        {"to": middle},
        {"from": middle},
        {"project_id": domain_id},
        {"project_id": new_id()},
        {"node_id": nodes[0].id},
        {"artifact_id": PATHS[0]},
    ):
        expected = findings_of(system.admin.all(VIOLATIONS, limit=200, **filters))
        assert listed(**filters) == [each["id"] for each in expected], filters
    for status in ("open", "acknowledged", "resolved"):
        assert listed(status=status) == [each["id"] for each in findings_of(reports) if each["status"] == status]


def test_artifacts_with_the_same_hash_are_judged_apart(system, node):
    assert system.rows("SELECT hashtext(%s) = hashtext(%s) AS same", *PATHS[:2]) == [{"same": True}]
    for path in PATHS[:2]:
        node.violation_id(artifact_id=path)
    system.node(node.domain_id).violation_id(artifact_id=PATHS[0])

    groups = system.admin.all(f"{VIOLATIONS}/groups")

    assert {each["artifact_id"]: each["usual_node_count"] for each in groups} == {PATHS[0]: 2, PATHS[1]: 1}
    assert [each["count"] for each in system.admin.all(VIOLATIONS, repeats="fold")] == [1, 1, 1]
