"""The sweep and each page of nodes, beside the same in a fleet a tenth of the size; a heartbeat; and an import."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from tests.support import system as systems
from tests.support import wire
from tests.support.process import tamperline

SMALL, LARGE, IMPORTED = 10_000, 100_000, 10_000

# Ten Domains. At any size, sixty nodes are silent and were announced; a tenth of the others were never seen.
_FILL = """
    INSERT INTO nodes (id, domain_id, project_id, resource_id, name, state)
    SELECT gen_random_uuid(), ids[1 + n %% 10], gen_random_uuid(), gen_random_uuid(), 'web-' || n,
           CASE WHEN n <= 60 THEN 'silent' WHEN n / 10 %% 10 = 9 THEN 'never_seen' ELSE 'healthy' END
    FROM generate_series(1, %s) AS n, (SELECT array_agg(id) AS ids FROM domains) AS domains
"""
_SEEN = """
    INSERT INTO node_key (node_id, secret_hash) SELECT id, sha256(uuid_send(id)) FROM nodes;
    INSERT INTO node_heartbeat (node_id, last_seen_at, due_at, agent_version, watch)
    SELECT id, now() - interval '1 hour', now() - interval '45 minutes', '1.4.2',
           CASE state WHEN 'silent' THEN 'silent' ELSE 'on' END
    FROM nodes WHERE state <> 'never_seen'
"""


def _pages(system: systems.System, size: int) -> dict[str, timing.Job]:
    domain_ids = [system.domain() for _ in range(10)]
    system.db.execute(_FILL, (size,))
    system.db.execute(_SEEN)
    system.db.execute("VACUUM ANALYZE")
    # As in service: each node has been heard since the statistics were taken, and its old row is not yet vacuumed.
    system.db.execute("ALTER TABLE node_heartbeat SET (autovacuum_enabled = false)")
    system.db.execute("UPDATE node_heartbeat SET last_seen_at = now(), due_at = now() + '1 day' WHERE watch = 'on'")
    system.db.execute("CHECKPOINT")
    viewer = system.person((f"domain:{domain_ids[0]}", "viewer"))
    pages = {
        "by id": (system.admin, {}),
        "by name": (system.admin, {"order": "name"}),
        "a viewer's, by name": (viewer, {"order": "name"}),
        "the silent ones": (system.admin, {"state": "silent", "order": "name"}),
        "the healthy ones": (system.admin, {"state": "healthy"}),
        "one by its name": (system.admin, {"name": "web-77"}),
        "one by its handle": (system.admin, {"id_suffix": system.node().id[-8:]}),
    }
    return {
        name: prepared(system, partial(caller.get, "/v1/fleet/nodes", **query))
        for name, (caller, query) in pages.items()
    }


def _seconds_to_import(system: systems.System, hosts: int) -> float:
    """The whole command, with keys."""
    system.domain("imported")
    with wire.running(system) as front, tempfile.TemporaryDirectory() as folder:
        listed, keys = Path(folder, "hosts.csv"), Path(folder, "keys.csv")
        listed.write_text("\n".join(["name,domain", *(f"web-{n},imported" for n in range(hosts))]))
        variables = {"TAMPERLINE_URL": front.url, "TAMPERLINE_TOKEN": system.admin.token, "XDG_STATE_HOME": folder}
        took = timing.seconds(
            lambda: tamperline("nodes", "import", listed, "--keys", keys, **variables).check_returncode()
        )
        if len(keys.read_text().splitlines()) != hosts + 1:
            raise RuntimeError("the import did not write a key for each host")
    return took


def run(bench: Bench) -> None:
    sizes = f"{LARGE:,} nodes ÷ {SMALL:,}"
    with systems.running(bench.rig) as small, systems.running(bench.rig) as large:
        ms = timing.paired_medians(_pages(large, bench.scaled(LARGE)), _pages(small, bench.scaled(SMALL)), bench.scaled)
        bench.ratios(f"A page of nodes, by each order and filter: {sizes}", ms, "ms", at_most=1.5)
        ms = timing.paired_medians({"sweep": large.sweep}, {"sweep": small.sweep}, bench.scaled)
        if large.count("outbox_events"):
            raise RuntimeError("the sweep found somebody silent")
        bench.ratio(f"A sweep that finds nobody silent: {sizes}", *ms["sweep"], "ms", at_most=1.5)
        heartbeat = {"heartbeat": prepared(small, small.node().heartbeat)}
        bench.figure("A heartbeat", f"{timing.medians(heartbeat, bench.scaled(500), warm_up=10)['heartbeat']:.1f} ms")
        took = _seconds_to_import(small, bench.scaled(IMPORTED))
        bench.figure(f"`tamperline nodes import --keys` of {IMPORTED:,} hosts", f"{took:.1f} s")
