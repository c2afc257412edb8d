"""A Domain's coverage, and a page of its nodes of each kind, beside the same in a fleet a tenth of the size."""

import json
from functools import partial

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from tamperline.scans.coverage import KINDS
from tests.support import policies
from tests.support import system as systems

SMALL, LARGE, PAGE = 10_000, 100_000, 50

# At any size there are sixty nodes of each kind but `checked`. They are last by id and by name.
_FILL = """
    INSERT INTO nodes (id, domain_id, project_id, resource_id, name, state, scanned_policy, counted_files, signed_files)
    SELECT id, %(domain_id)s, id, id, 'web-' || to_char(n, 'FM0000000'),
           coalesce((ARRAY['overdue', 'silent', 'never_seen'])[kind], 'healthy'),
           CASE WHEN kind IN (3, 4) THEN -1 WHEN kind = 5 THEN n %% 2 ELSE 2 END, 20000 + n %% 100, 19000
    FROM generate_series(1, %(size)s + 300) AS n, CAST(to_char(n, 'FM' || repeat('0', 32)) AS uuid) AS id,
         CAST((%(size)s + 360 - n) / 60 AS integer) AS kind
"""
_CHURN = "UPDATE nodes SET signed_files = signed_files + 1 WHERE id = %s"


def _jobs(system: systems.System, size: int) -> tuple[dict[str, timing.Job], dict[str, timing.Job]]:
    db, domain_id = system.db, system.domain()
    for path in ("/etc", "/usr"):
        policies.set_policy(system, domain_id, f'paths = ["/", "{path}"]')
    db.execute(_FILL, {"domain_id": domain_id, "size": size})
    db.execute("VACUUM ANALYZE")
    # As on a patch day: a twentieth of the nodes have been counted again one by one, and nothing is vacuumed yet.
    db.execute("ALTER TABLE node_count SET (autovacuum_enabled = false)")
    for row in db.execute("SELECT id FROM nodes LIMIT %s", (size // 20,)).fetchall():
        db.execute(_CHURN, row)
    db.execute("CHECKPOINT")

    def get(path: str, **query: str) -> timing.Job:
        return prepared(system, partial(system.admin.get, path, domain_id=domain_id, **query))

    totals = {"coverage": get("/v1/fleet/coverage")}
    pages = {
        f"{kind}, by {order}": get("/v1/fleet/nodes", coverage=kind, order=order)
        for kind in KINDS
        for order in ("id", "name")
    }
    counted = json.loads(totals["coverage"]()["body"])
    if [counted[kind] for kind in KINDS] != [size, 60, 60, 60, 60, 60]:
        raise RuntimeError(f"the nodes are counted wrongly: {counted}")
    for name, job in pages.items():
        if len(json.loads(job()["body"])["items"]) != PAGE:
            raise RuntimeError(f"the page of {name} is not full")
    return totals, pages


def run(bench: Bench) -> None:
    sizes = f"{LARGE:,} nodes ÷ {SMALL:,}"
    with systems.running(bench.rig) as small, systems.running(bench.rig) as large:
        totals, pages = _jobs(large, max(bench.scaled(LARGE), PAGE))
        few_totals, few_pages = _jobs(small, max(bench.scaled(SMALL), PAGE))
        ms = timing.paired_medians(totals, few_totals, bench.scaled)
        bench.ratio(f"A Domain's coverage: {sizes}", *ms["coverage"], "ms", at_most=1.5)
        ms = timing.paired_medians(pages, few_pages, bench.scaled)
        bench.ratios(f"A page of nodes, by each kind of coverage: {sizes}", ms, "ms", at_most=1.5)
