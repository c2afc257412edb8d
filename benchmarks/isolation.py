"""A responder's answers with many distinct open violations in another Domain, beside the same without them."""

from functools import partial

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from tests.support import system as systems

OWN, FOREIGN = (1000, 20_000), 200_000

_FILL = """
    INSERT INTO node_integrity_violation (
        id, batch_id, node_id, domain_id, project_id, resource_id, kind, detected_by, artifact_id, observed_checksum,
        reported_at)
    SELECT gen_random_uuid(), gen_random_uuid(), id, domain_id, project_id, resource_id, 'binary_checksum', 'inotify',
           '/usr/bin/tool-' || n %% %(distinct)s, sha256(int4send(n %% %(distinct)s)),
           now() - %(age)s::interval - (%(size)s - n) * interval '10 milliseconds'
    FROM generate_series(1, %(size)s) AS n, nodes WHERE id = %(node)s
"""


class Tenant:
    """A Domain and its responder, beside another Domain whose rows are all newer, and match every filter."""

    def __init__(self, system: systems.System, foreign: int) -> None:
        self.system, self.node = system, system.node()
        self.other = system.node(project_id=self.node.project_id)
        self.responder = system.person((f"domain:{self.node.domain_id}", "responder"))
        self._add(self.other, foreign, distinct=foreign, age="0")

    def grow_to(self, size: int) -> None:
        present = self.system.count("node_integrity_violation", "node_id = %s", self.node.id)
        self._add(self.node, size - present, distinct=100, age="1 day")
        self.system.db.execute("VACUUM ANALYZE")
        self.system.db.execute("CHECKPOINT")

    def _add(self, node: systems.Node, size: int, *, distinct: int, age: str) -> None:
        self.system.db.execute(_FILL, {"node": node.id, "size": size, "distinct": distinct, "age": age})
        self.system.db.execute("ANALYZE")
        self.system.db.execute("SELECT rebuild_findings(%s)", (node.domain_id,))


def _requests(tenant: Tenant) -> dict[str, timing.Job]:
    requests = {
        "list": ("", {}),
        "list, open": ("", {"status": "open"}),
        "list, by kind": ("", {"kind": "binary"}),
        "list, by project": ("", {"project_id": tenant.node.project_id}),
        "list, by the other Domain's node": ("", {"node_id": tenant.other.id}),
        "list, by path": ("", {"artifact_id": "/usr/bin/tool-7"}),
        "list, by the beginning of the path": ("", {"artifact_prefix": "/usr/bin/tool-7"}),
        "groups": ("/groups", {"status": "open"}),
        "folded list, open": ("", {"status": "open", "repeats": "fold"}),
        "folded groups": ("/groups", {"status": "open", "repeats": "fold"}),
        "timeline": ("/timeline", {}),
    }
    return {
        name: prepared(tenant.system, partial(tenant.responder.get, systems.VIOLATIONS + path, **query))
        for name, (path, query) in requests.items()
    }


def run(bench: Bench) -> None:
    with systems.running(bench.rig) as first, systems.running(bench.rig) as second:
        alone, crowded = Tenant(first, 0), Tenant(second, bench.scaled(FOREIGN))
        for own in OWN:
            alone.grow_to(bench.scaled(own))
            crowded.grow_to(bench.scaled(own))
            ms = timing.paired_medians(_requests(crowded), _requests(alone), bench.scaled)
            what = f"The lists of a Domain with {own:,} violations: beside {FOREIGN:,} of another ÷ alone"
            bench.ratios(what, ms, "ms", at_most=1.2)
