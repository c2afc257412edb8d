"""A page of violations at 1,000,000 rows beside the same page at 100,000."""

from collections.abc import Callable
from hashlib import sha256
from typing import Any
from unittest import mock

from benchmarks import report
from benchmarks.events import prepared
from tamperline.access.table import TableAuthorizer
from tests.support import system as systems
from tests.support.rig import Rig

# Row n of `size`. Sixty rows in all, spread through time, belong to the rare node; 10,000 are open, at any size.
_FILL = """
    WITH spot AS (SELECT array_agg(id ORDER BY id) AS ids FROM nodes WHERE id <> %(rare)s)
    INSERT INTO node_integrity_violation (
        id, batch_id, node_id, domain_id, project_id, resource_id, kind, detected_by, artifact_id, observed_checksum,
        observed_fingerprint, reported_at, status, change)
    SELECT gen_random_uuid(), gen_random_uuid(), nodes.id, domain_id, project_id, resource_id,
           CASE WHEN rare THEN 'ssh_host_key' WHEN n %% 3 = 0 THEN 'hook_checksum' ELSE 'binary_checksum' END,
           'inotify', CASE WHEN rare THEN '/etc/ssh/key' ELSE '/usr/bin/tool-' || n / (%(size)s / 10000) %% 7 END,
           CASE WHEN NOT rare THEN sha256(int4send(n / (%(size)s / 10000) %% 5)) END,
           CASE WHEN rare THEN 'SHA256:' || repeat('A', 43) END, timestamptz '2026-01-01' + n * interval '1 second',
           CASE WHEN rare THEN 'acknowledged' WHEN n %% (%(size)s / 10000) = 1 THEN 'open' ELSE 'resolved' END,
           CASE WHEN rare THEN 'removed' END
    FROM generate_series(1, %(size)s) AS n, spot, LATERAL (SELECT n %% (%(size)s / 60) = 0 AS rare) AS kind, nodes
    WHERE nodes.id = CASE WHEN rare THEN %(rare)s ELSE ids[1 + n / 101 %% cardinality(ids)] END
    ORDER BY n
"""
# Of a resolved violation's history, the step that tells whether its finding has recurred.
_RESOLUTIONS = """
    INSERT INTO integrity_violation_transition (
        id, violation_id, revision, action, from_status, to_status, actor_pseudonym, reason, occurred_at)
    SELECT id, id, 2, 'resolve', 'acknowledged', 'resolved', '', 'planned', reported_at + interval '1 hour'
    FROM node_integrity_violation WHERE status = 'resolved' ORDER BY id
"""
_FOLDED = ("no filter", "status", "status, resolved", "node_id", "project_id", "path", "digest", "nine tenths deep")


def fill(system: systems.System, size: int) -> tuple[systems.Node, systems.Node]:
    """Ten Domains of five nodes each, and one rare node. Returns a common node and the rare one."""
    common = [system.node(domain_id) for domain_id in [system.domain() for _ in range(10)] for _ in range(5)]
    rare = system.node()
    system.db.execute(_FILL, {"size": size, "rare": rare.id})
    system.db.execute(_RESOLUTIONS)
    system.db.execute("VACUUM ANALYZE")
    system.db.execute("CHECKPOINT")
    return common[0], rare


def _pages(system: systems.System, size: int) -> dict[str, Callable[[], Any]]:
    common, rare = fill(system, size)
    systems.expect(system.admin.get(systems.VIOLATIONS), 200)
    (deep,) = system.rows(
        "SELECT reported_at, id FROM node_integrity_violation ORDER BY 1 OFFSET %s LIMIT 1", size // 10
    )
    cursors = system.handler("TriageFunction").services.cursors
    cursor = cursors.seal(["violations", system.admin.subject, list(deep.values())])
    queries: dict[str, dict[str, str]] = {"no filter": {}}
    for name, field in (("domain_id", "domain_id"), ("project_id", "project_id"), ("node_id", "id")):
        queries |= {name: {name: getattr(common, field)}, f"{name}, rare": {name: getattr(rare, field)}}
    queries |= {"kind": {"kind": "binary"}, "kind, rare": {"kind": "host_key"}}
    queries |= {"status": {"status": "open"}, "status, rare": {"status": "acknowledged"}}
    queries |= {"status, resolved": {"status": "resolved"}}
    queries |= {"path": {"artifact_id": "/usr/bin/tool-3"}, "path, rare": {"artifact_id": "/etc/ssh/key"}}
    queries |= {"prefix": {"artifact_prefix": "/usr/"}, "prefix, rare": {"artifact_prefix": "/etc/"}}
    queries |= {"digest": {"digest": sha256(bytes(4)).hexdigest()}, "digest, rare": {"digest": systems.FINGERPRINT}}
    queries |= {"time": {"from": "2026-01-01T01:00:00Z", "to": "2026-01-01T02:00:00Z"}}
    queries |= {"change": {"change": "modified"}, "change, rare": {"change": "removed"}}
    queries |= {"handle": {"id_suffix": deep["id"].hex[-8:]}}
    queries |= {"nine tenths deep": {"cursor": cursor}}
    queries |= {"nine tenths deep, domain_id": {"cursor": cursor, "domain_id": common.domain_id}}
    queries |= {f"folded, {name}": queries[name] | {"repeats": "fold"} for name in _FOLDED}
    groups = prepared(system, lambda: system.admin.get(f"{systems.VIOLATIONS}/groups", status="open"))
    return {"groups": groups} | {
        name: prepared(system, lambda query=query: system.admin.get(systems.VIOLATIONS, **query))
        for name, query in queries.items()
    }


def run(rig: Rig) -> None:
    with systems.running(rig) as small, systems.running(rig) as large:
        pages = _pages(small, 100_000), _pages(large, 1_000_000)
        groups = [{"the groups of 10,000 open violations": each.pop("groups")} for each in pages]
        folded = [{f"folded, {name}": each.pop(f"folded, {name}") for name in _FOLDED} for each in pages]
        report.compare_pages(*pages)
        # Each row counts its repeats, and there are ten times as many. Anything quadratic would take a hundredfold.
        report.compare_pages(*folded, at_most=10, rounds=20)
        report.compare_pages(*groups, at_most=2)
        with mock.patch.object(TableAuthorizer, "check", autospec=True, side_effect=TableAuthorizer.check) as check:
            pages[1]["no filter"]()
        report.target("authorizer calls for a page", check.call_count, at_most=2, unit="")
