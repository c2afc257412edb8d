"""Inventories and their file lists are stored whole, once, and only for their own Domain."""

import json
from datetime import UTC, datetime, timedelta
from uuid import UUID

import pytest

from tamperline.packages import documents
from tamperline.packages.formats import document, files
from tamperline.packages.formats.files import File
from tamperline.packages.hosts import intake, tree
from tamperline.packages.hosts.reader import Cache, Reader
from tamperline.times import now
from tests.support.packages import Host, deb, file, judge, post_inventory, post_lists, request_of
from tests.support.system import at_once, expect

ODD = file("/etc/caf\udce9\n'x", "not UTF-8")
OLD, NEW = deb("tool", "1"), deb("tool", "2")


def post(node, body):
    return node.caller.post(f"/v1/nodes/{node.id}/inventories", body)


def parts_of(system, node):
    return {row["part_id"] for row in system.rows("SELECT part_id FROM node_part WHERE node_id = %s", node.id)}


def part_ids(node, inventory):
    return {documents.id_of(UUID(node.domain_id), digest) for digest in tree.split(inventory).parts}


def test_an_inventory_is_stored_once_its_lists_are_and_a_resend_stores_nothing(system, node):
    host, domain_id = Host(node, OLD, deb("other", "1"), others=[ODD]), UUID(node.domain_id)
    sent, entries = host.inventory(), len(system.entries(domain_id))
    body = request_of(sent)

    assert expect(post(node, body), 409, "file_lists_missing")["missing"] == sorted(host.lists)
    expect(post_lists(node, host.lists.values()), 204)
    receipt = expect(post(node, body), 202)
    assert expect(post(node, body), 202) == receipt

    (entry,) = system.entries(domain_id)[entries:]
    assert (entry["relation"], entry["evidence_id"]) == ("inventory.record", receipt["inventory_id"])
    (row,) = system.rows("SELECT digest FROM inventory WHERE due_at IS NOT NULL")
    reader = Reader(system.db, domain_id, Cache())
    assert reader.inventory(row["digest"].hex()) == sent
    assert reader.files(sent.others[0]) == [ODD]
    assert parts_of(system, node) == part_ids(node, sent)
    found = system.rows("SELECT documents_with(%s, 9) AS id", [tree.key(domain_id, tree.PATH, ODD.path)])
    assert found == [{"id": documents.id_of(domain_id, sent.others[0])}]

    expect(post(system.node(node.domain_id), body), 202)
    assert expect(post(system.node(), body), 409)["missing"] == sorted(host.lists)


def test_an_inventory_that_comes_late_is_judged_but_replaces_no_newer_one(system, node):
    host = Host(node, OLD)
    newest = host.inventory()._replace(is_first=False)
    post_inventory(node, newest, host.lists)
    late = host.change(NEW, scanned_at=now() - timedelta(hours=1))

    assert parts_of(system, node) == part_ids(node, newest)
    assert system.rows("SELECT id::text FROM inventory WHERE due_at IS NOT NULL") == [{"id": late}]


def test_what_is_refused_is_on_the_chain_and_nothing_of_it_is_stored(system, node):
    good, bad = files.encode([ODD]), files.encode([File("etc/x", "file")])
    assert "lists[1]" in expect(post_lists(node, [good, bad]), 400, "file_list_invalid")["detail"]
    sent = Host(node, OLD).inventory()
    assert "twice" in expect(post(node, request_of(sent._replace(installed=sent.installed * 2))), 400)["detail"]

    refusals = [(each["relation"], each["detail"]) for each in system.entries(node.domain_id)[-2:]]
    assert refusals == [("inventory.record", {"code": code}) for code in ("file_list_invalid", "inventory_invalid")]
    assert system.count("document") == system.count("inventory") == 0


def test_a_deleted_node_takes_with_it_what_no_other_has_had(system, node):
    other, secret = system.node(node.domain_id), file("/etc/only-here")
    host = Host(node, OLD, others=[secret])
    host.send()
    kept = Host(other, OLD)
    kept.send()

    expect(system.admin.delete(f"/v1/fleet/nodes/{node.id}"), 204)

    (row,) = system.rows("SELECT digest FROM inventory")
    reader = Reader(system.db, UUID(node.domain_id), Cache())
    assert [reader.files(each) for each in reader.inventory(row["digest"].hex()).lists()] == [kept.packages["tool"][1]]
    assert expect(post(other, request_of(host.inventory())), 409)["missing"] == list(host.listed([secret]))


@pytest.mark.long
@pytest.mark.parametrize("route", ["inventories", "file-lists"])
def test_only_a_nodes_live_key_opens_its_own_path(system, node, route):
    path = f"/v1/nodes/{node.id}/{route}"
    expect(system.anonymous.post(path, {}), 401, "nsk_revoked")
    expect(system.node(node.domain_id).caller.post(path, {}), 403, "node_id_mismatch")
    expect(node.caller.post(path, {}), 400, "invalid_body")
    expect(node.caller.post(path, content=b" " * (4 << 20) + b"{}"), 413, "request_body_too_large")
    expect(system.admin.post(f"/v1/fleet/nodes/{node.id}/key"), 201)
    expect(node.caller.post(path, {}), 401, "nsk_revoked")
    assert system.last_entry(node.domain_id, "relation", "outcome") == ("inventory.record", "permission_denied")


@pytest.mark.long
@pytest.mark.parametrize("year", [1, 9999])
def test_a_wrong_clock_hides_no_later_inventory_and_spoils_no_evidence(system, node, year):
    host = Host(node, OLD)
    host.send(scanned_at=datetime(year, 1, 1, tzinfo=UTC))
    host.change(NEW)
    judge(system)
    assert system.count("verdict") == 2
    assert parts_of(system, node) == part_ids(node, host.inventory())


@pytest.mark.long
def test_only_a_list_passes_for_one_and_its_files_count_each_time(system, node, monkeypatch):
    host = Host(node, deb("tool", "1", file("/usr/bin/more")))
    host.send()
    sent = host.inventory()
    root = tree.split(sent).root
    assert expect(post(node, request_of(sent._replace(others=(root,)))), 409)["missing"] == [root]

    monkeypatch.setattr(intake, "MAX_FILES", 3)
    twice = request_of(sent._replace(others=sent.installed[0].lists))
    assert "4 files" in expect(post(node, twice), 400, "inventory_invalid")["detail"]


@pytest.mark.long
def test_a_list_is_stored_under_the_digest_of_its_one_spelling(system, node):
    entries = [file("/b"), file("/a")]
    expect(post_lists(node, [json.dumps({"files": entries, "format": files.FORMAT}, indent=1)]), 204)
    digest = document.digest(files.encode(entries))
    assert Reader(system.db, UUID(node.domain_id), Cache()).files(digest) == entries[::-1]

    long_names = files.encode(file(f"/{'x' * 4000}{n}") for n in range(300))
    assert "bytes" in expect(post_lists(node, [long_names]), 400, "file_list_invalid")["detail"]


@pytest.mark.long
def test_twins_and_neighbours_at_once_store_each_inventory_once(system, node):
    hosts, at = [Host(each, OLD, others=[ODD]) for each in (node, node, system.node(node.domain_id))], now()
    first, twin, neighbour = at_once(*(lambda host=host: host.send(scanned_at=at) for host in hosts))
    assert first == twin != neighbour
    assert (system.count("inventory"), system.count("document", "only_node IS NOT NULL")) == (2, 0)


@pytest.mark.long
def test_a_failed_entry_leaves_no_inventory_and_a_replay_needs_its_entry(system, node):
    host = Host(node, OLD)
    body = request_of(host.inventory())
    expect(post_lists(node, host.lists.values()), 204)
    with system.failing("audit_entry", when="NEW.outcome = 'granted'"):
        expect(post(node, body), 500)
    assert (system.count("inventory"), system.count("node_part"), system.count("document")) == (0, 0, 1)

    first = expect(post(node, body), 202)
    system.db.execute("UPDATE audit_entry SET evidence_id = NULL")
    assert expect(post(node, body), 202)["inventory_id"] != first["inventory_id"]
