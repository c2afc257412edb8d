"""Hosts by name, and finding violations by path, digest, time and handle."""

import base64
from hashlib import sha256

import pytest

from tests.support.audit import erase, prefix
from tests.support.system import PLATFORM, VIOLATIONS, checksum, expect, violation

RAW = next(raw for n in range(999) if {*b"+/"} <= {*base64.b64encode(raw := sha256(b"%d" % n).digest())})
BASE64 = base64.b64encode(RAW).decode()


def found(system, **query):
    """The list, the groups and the timeline must agree."""
    rows = system.admin.all(VIOLATIONS, **query)
    for route in ("groups", "timeline"):
        assert sum(each["count"] for each in system.admin.all(f"{VIOLATIONS}/{route}", **query)) == len(rows)
    return {row["id"] for row in rows}


def test_by_path_and_by_its_beginning(system, node):
    long = "/é" * 200
    paths = ["/usr/bin/ssh", "/usr/bin/sshd", "/USR/bin/ssh", "/a%_b", "/axxb", long, long + "/a", long + "/b"]
    ids = {path: node.violation_id(artifact_id=path) for path in paths}

    for path in paths:
        assert found(system, artifact_id=path) == {ids[path]}
    for start in ("/usr/bin/", "/a%", "/a", long[:256], long + "/", "usr"):
        assert found(system, artifact_prefix=start) == {ids[path] for path in paths if path.startswith(start)}


def test_by_digest_however_it_is_spelled(system, node):
    wanted = {
        node.violation_id(observed_checksum=BASE64),
        node.violation_id(kind="ssh_host_key", observed_fingerprint=f"SHA256:{BASE64}"),
        node.violation_id(kind="ssh_host_key", observed_fingerprint=f"SHA256:{BASE64[:-1]}"),
    }
    node.violation_id(expected_checksum=BASE64)
    spellings = [RAW.hex(), RAW.hex().upper(), f"sha256:{RAW.hex()}", BASE64, f"SHA256:{BASE64[:-1]}"]

    for digest in [*spellings, BASE64.replace("+", " "), base64.urlsafe_b64encode(RAW).decode()]:
        assert found(system, digest=digest) == wanted
    for digest in (RAW.hex()[:-1], RAW.hex()[:32], "größe"):
        expect(system.admin.get(VIOLATIONS, digest=digest), 400, "invalid_filter")


@pytest.mark.long
def test_by_the_start_of_a_digest_of_any_length(system, node):
    def observing(digits, on=node):
        return on.violation_id(artifact_id=digits, observed_checksum=base64.b64encode(bytes.fromhex(digits)).decode())

    whole = RAW.hex()
    # Each differs from the whole in a single bit, of this digit.
    near = {at: observing(f"{int(whole, 16) ^ 1 << 4 * (63 - at):064x}") for at in (8, 11, 12, 13, 42, 63)}
    own = observing(whole)
    outsider = system.person((f"domain:{system.domain()}", "viewer"))

    for length in (8, 9, 12, 13, 14, 43, 63, 64):
        wanted = {own, *(id_ for at, id_ in near.items() if at >= length)}
        assert found(system, digest_prefix=whole[:length]) == wanted, length
    assert found(system, digest_prefix=f"sha256:{whole[:14].upper()}") == {own, near[42], near[63]}
    assert found(system, digest_prefix=f"SHA256:{BASE64[:40]}") == {own, near[63]}
    assert len(system.admin.all(VIOLATIONS, digest_prefix=whole[:14], repeats="fold")) == 3
    assert len(system.admin.all(f"{VIOLATIONS}/groups", digest_prefix=whole[:14], repeats="fold")) == 3
    assert found(system, digest_prefix="f" * 12) == set() == {*outsider.all(VIOLATIONS, digest_prefix=whole[:12])}
    for query in ({"digest_prefix": whole[:7]}, {"digest_prefix": ".*" * 4}, {"digest_prefix": whole, "digest": whole}):
        expect(system.admin.get(VIOLATIONS, **query), 400, "invalid_filter")


def test_a_start_that_too_many_digests_have_is_refused_only_to_those_who_see_them(system, node):
    digests = [base64.b64encode(RAW[:31] + bytes([last])).decode() for last in range(21)]
    expect(node.report(*(violation(artifact_id=each, observed_checksum=each) for each in digests)), 202)

    assert "more of" in expect(system.admin.get(VIOLATIONS, digest_prefix=RAW.hex()[:12]), 400)["detail"]
    assert system.person((f"domain:{system.domain()}", "viewer")).all(VIOLATIONS, digest_prefix=RAW.hex()[:12]) == []


def test_by_time_with_both_ends_included_and_by_handle(system, node):
    ids = [node.violation_id() for _ in range(3)]
    first, second, third = (row["detected_at"] for row in reversed(system.admin.all(VIOLATIONS)))

    assert found(system, **{"from": second}) == set(ids[1:])
    assert {row["id"] for row in system.admin.all(VIOLATIONS, **{"from": first, "to": second})} == set(ids[:2])
    assert found(system, id_suffix=ids[1][-8:]) == found(system, id_suffix=ids[1][-12:].upper()) == {ids[1]}
    assert found(system, id_suffix=f"{int(ids[1][-9], 16) ^ 1:x}{ids[1][-8:]}") == set()
    for query in ({"from": third, "to": first}, {"from": "yesterday"}, {"id_suffix": "1234567"}):
        expect(system.admin.get(VIOLATIONS, **query), 400, "invalid_filter")


def test_a_selection_keeps_to_the_filters_under_which_it_was_listed(system, node):
    path = "/" + "x" * 4000
    earlier, later = (node.violation_id(artifact_id=path) for _ in range(2))
    (row, _) = system.admin.all(VIOLATIONS)
    query = {"artifact_id": path, "digest": checksum("tampered"), "from": row["detected_at"], "to": row["detected_at"]}
    query |= {"node_id": node.id, "project_id": node.project_id, "status": "open", "id_suffix": later[-12:]}
    (group,) = system.admin.all(f"{VIOLATIONS}/groups", **query)

    expect(
        system.admin.post(
            f"{VIOLATIONS}/bulk", {"action": "acknowledge", "reason": "x", "selection": group["selection"]}
        ),
        200,
    )

    assert found(system, status="open") == {earlier}


def test_rows_and_groups_name_their_hosts_and_domain_for_a_viewer(system):
    domain_id = system.domain("acme")
    nodes = [system.node(domain_id, name=f"web-{n}" if n < 6 else None) for n in range(7)]
    for node in nodes:
        expect(node.report(violation(), violation()), 202)
    viewer = system.person((f"domain:{domain_id}", "viewer"))

    rows, (group,) = viewer.all(VIOLATIONS), viewer.all(f"{VIOLATIONS}/groups")

    assert [(row.get("node_name"), row["domain_slug"]) for row in rows[:4:2]] == [(None, "acme"), ("web-5", "acme")]
    assert (group["domain_slug"], group["node_count"]) == ("acme", 7)
    assert group["nodes"] == [{"id": nodes[6].id}] + [{"id": nodes[n].id, "name": f"web-{n}"} for n in (5, 4, 3, 2)]


def test_acknowledging_a_row_that_one_may_not_see_shows_nothing_new_of_it(system):
    violation_id = system.node(name="web-1").violation_id()

    row = expect(system.person((PLATFORM, "auditor")).decide("acknowledge", violation_id), 200)

    assert set(row).isdisjoint({"node_name", "domain_slug", "observed_checksum", "last_decision"})


def test_entries_name_their_own_domains_nodes_only(system):
    own, foreign = system.node(name="web-1"), system.node(name="secret")
    ids = {"domain_id": own.domain_id, "project_id": own.project_id, "resource_id": own.resource_id}
    expect(system.admin.put(f"/v1/fleet/nodes/{foreign.id}", ids), 409)

    entries = system.admin.all(f"{prefix(own.domain_id)}/entries", object_type="node")

    assert {each["object"]["id"]: each["object"].get("name") for each in entries} == {own.id: "web-1", foreign.id: None}


def test_entries_name_a_deleted_node_and_tell_hosts_and_the_service_from_erased_people(system):
    node = system.node(name="web-1")
    node.violation_id()
    expect(node.heartbeat(), 200)
    system.pass_time(901)
    system.sweep()
    expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}"), 204)
    erase(system.admin, prefix(node.domain_id), system.admin.id)

    entries = system.admin.all(f"{prefix(node.domain_id)}/entries", object_id=node.id)

    assert [each["subject"].get("type") for each in entries] == [None, None, "node", "service", None]
    assert {each["object"]["name"] for each in entries} == {"web-1"}


def test_entries_newest_first_under_any_filter(system, chain):
    path = f"{chain.path}/entries"
    times = [entry["occurred_at"] for entry in system.admin.all(path)]

    for query in ({}, {"object_type": "node"}, {"from": times[2], "to": times[6]}):
        rising = system.admin.all(path, **query)
        assert len(rising) > 2
        assert system.admin.all(path, order="desc", limit=2, **query) == rising[::-1]
    cursor = expect(system.admin.get(path, limit=1), 200)["next_cursor"]
    expect(system.admin.get(path, order="desc", cursor=cursor), 400, "cursor_invalid")
    expect(system.admin.get(path, order="newest"), 400, "invalid_filter")
