"""Each page of violations, findings and groups, beside the same page in a database a tenth of the size."""

from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple
from unittest import mock

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from tamperline.access.table import TableAuthorizer
from tests.support import system as systems

SMALL, LARGE, OPEN = 50_000, 500_000, 10_000

# Row n of `size`. Sixty rows in all, spread through time, belong to the rare node; as many are open at any size. The
# others are resolved, and both their findings and their groups grow with the size.
_FILL = """
    WITH spot AS (SELECT array_agg(id ORDER BY id) AS ids FROM nodes WHERE id <> %(rare)s)
    INSERT INTO node_integrity_violation (
        id, batch_id, node_id, domain_id, project_id, resource_id, kind, detected_by, artifact_id, observed_checksum,
        observed_fingerprint, reported_at, status, revision, change)
    SELECT gen_random_uuid(), gen_random_uuid(), nodes.id, domain_id, project_id, resource_id,
           CASE WHEN rare THEN 'ssh_host_key' WHEN n %% 3 = 0 THEN 'hook_checksum'
               ELSE 'binary_checksum' END, 'inotify',
           CASE WHEN rare THEN '/etc/ssh/key' WHEN is_open THEN '/usr/bin/open-' || n / (%(size)s / %(open)s) %% 997
                ELSE '/usr/bin/tool-' || n / 10 %% 7 END,
           CASE WHEN is_open THEN sha256('open') WHEN NOT rare THEN sha256(int4send(n / 10 %% 5 + n / 20000 * 5)) END,
           CASE WHEN rare THEN 'SHA256:' || repeat('A', 43) END, timestamptz '2026-01-01' + n * interval '30 seconds',
           CASE WHEN rare THEN 'acknowledged' WHEN is_open THEN 'open' ELSE 'resolved' END,
           CASE WHEN rare THEN 1 WHEN is_open THEN 0 ELSE 2 END, CASE WHEN rare THEN 'removed' END
    FROM generate_series(1, %(size)s) AS n, spot, nodes,
         LATERAL (SELECT n %% (%(size)s / 60) = 0 AS rare, n %% (%(size)s / %(open)s) = 1 AS is_open) AS kind
    WHERE nodes.id = CASE WHEN rare THEN %(rare)s ELSE ids[1 + n / 101 %% cardinality(ids)] END
    ORDER BY n
"""
_FOLDED = ("no filter", "status", "status, resolved", "node_id", "project_id", "path", "digest", "nine tenths deep")
_GROUPS: dict[str, dict[str, Any]] = {
    "open": {"repeats": "fold", "status": "open"},
    "open, the unusual first": {"repeats": "fold", "status": "open", "order": "unusual"},
    "resolved": {"repeats": "fold", "status": "resolved"},
    "no filter": {"repeats": "fold"},
    "open, without `repeats=fold`": {"status": "open"},
}


class Filled(NamedTuple):
    common: systems.Node
    rare: systems.Node
    seconds_to_make_findings: float


def _fill(system: systems.System, size: int, open_: int) -> Filled:
    """Ten Domains of five nodes each, and one rare node."""
    common = [system.node(domain_id) for domain_id in [system.domain() for _ in range(10)] for _ in range(5)]
    rare = system.node()
    system.db.execute(_FILL, {"size": size, "open": open_, "rare": rare.id})
    system.db.execute("ANALYZE")
    taken = timing.seconds(lambda: system.db.execute("SELECT rebuild_findings(id) FROM domains"))
    system.db.execute("VACUUM ANALYZE")
    system.db.execute("CHECKPOINT")
    return Filled(common[0], rare, taken)


def _pages(system: systems.System, size: int, filled: Filled) -> dict[str, dict[str, timing.Job]]:
    """By the kind of page, and then by its filter."""
    common, rare = filled.common, filled.rare
    systems.expect(system.admin.get(systems.VIOLATIONS), 200)
    (deep,) = system.rows(
        "SELECT reported_at, id FROM node_integrity_violation ORDER BY 1 OFFSET %s LIMIT 1", size // 10
    )
    cursors = system.handler("TriageFunction").services.cursors
    cursor = cursors.seal(["violations", system.admin.subject, list(deep.values())])
    queries: dict[str, dict[str, Any]] = {"no filter": {}}
    for name, field in (("domain_id", "domain_id"), ("project_id", "project_id"), ("node_id", "id")):
        queries |= {name: {name: getattr(common, field)}, f"{name}, rare": {name: getattr(rare, field)}}
    queries |= {"kind": {"kind": "binary"}, "kind, rare": {"kind": "host_key"}}
    queries |= {"status": {"status": "open"}, "status, rare": {"status": "acknowledged"}}
    queries |= {"status, resolved": {"status": "resolved"}}
    queries |= {"path": {"artifact_id": "/usr/bin/tool-3"}, "path, rare": {"artifact_id": "/etc/ssh/key"}}
    queries |= {"prefix": {"artifact_prefix": "/usr/"}, "prefix, rare": {"artifact_prefix": "/etc/"}}
    queries |= {"digest": {"digest": sha256(bytes(4)).hexdigest()}, "digest, rare": {"digest": systems.FINGERPRINT}}
    queries |= {"time": {"from": "2026-01-01T01:00:00Z", "to": "2026-01-02T02:00:00Z"}}
    queries |= {"change": {"change": "modified"}, "change, rare": {"change": "removed"}}
    queries |= {"handle": {"id_suffix": deep["id"].hex[-8:]}}
    queries |= {"nine tenths deep": {"cursor": cursor}}
    queries |= {"nine tenths deep, domain_id": {"cursor": cursor, "domain_id": common.domain_id}}

    def jobs(path: str, queries: dict[str, dict[str, Any]]) -> dict[str, timing.Job]:
        return {name: prepared(system, partial(system.admin.get, path, **query)) for name, query in queries.items()}

    groups = f"{systems.VIOLATIONS}/groups"
    return {
        "violations": jobs(systems.VIOLATIONS, queries),
        "findings": jobs(systems.VIOLATIONS, {name: queries[name] | {"repeats": "fold"} for name in _FOLDED}),
        "groups": jobs(groups, _GROUPS),
    }


def run(bench: Bench) -> None:
    few, many, open_ = map(bench.scaled, (SMALL, LARGE, OPEN))
    with systems.running(bench.rig) as small, systems.running(bench.rig) as large:
        references, filled = _pages(small, few, _fill(small, few, open_)), _fill(large, many, open_)
        pages = _pages(large, many, filled)
        for kind, at_most in (("violations", 1.5), ("findings", 1.2), ("groups", 1.2)):
            ms = timing.paired_medians(pages[kind], references[kind], bench.scaled)
            bench.ratios(
                f"A page of {kind}, by each filter: among {LARGE:,} violations ÷ {SMALL:,}", ms, "ms", at_most=at_most
            )
        with mock.patch.object(TableAuthorizer, "check", autospec=True, side_effect=TableAuthorizer.check) as check:
            pages["violations"]["no filter"]()
    bench.amount("Calls to the authorizer for a page", check.call_count, at_most=2)
    bench.figure(f"Making the findings of {LARGE:,} violations", f"{filled.seconds_to_make_findings:.0f} s")
