"""Finding the hosts that have a digest, a path or a package, beside the same in a fleet a tenth of the size."""

import json
from collections.abc import Iterable
from functools import cache, partial
from hashlib import sha256
from uuid import UUID, uuid4

from benchmarks import timing
from benchmarks.bench import Bench
from benchmarks.events import prepared
from tamperline.packages import documents
from tamperline.packages.documents import OfNode
from tamperline.packages.formats import document, files, inventory
from tamperline.packages.formats.files import File, Lists
from tamperline.packages.formats.inventory import Installed, Inventory, Layout, Package
from tamperline.packages.hosts import tree
from tests.support import system as systems

SMALL, LARGE, PACKAGES, IMAGES, ODD_HOSTS, PAGE = 500, 5000, 300, 10, 5, 50

_NODES = """
    INSERT INTO nodes (id, domain_id, project_id, resource_id, name, has_inventory)
    SELECT id, %s, id, id, 'web-' || n, true FROM unnest(%b::uuid[]) WITH ORDINALITY AS sent (id, n)
"""
_INVENTORIES = """
    INSERT INTO inventory (id, domain_id, node_id, reported_at, scanned_at, digest, is_first, has_changes, resend_key)
    SELECT node, %s, node, now(), now(), decode(root, 'hex'), true, false, uuid_send(node)
    FROM unnest(%b::uuid[], %b::text[]) AS sent (node, root)
"""


def _file(path: str, content: object) -> File:
    return File(path, "file", "0755", "0", "0", sha256(str(content).encode()).hexdigest())


class _Fleet:
    """Hosts from ten images. Each has files of its own, one of them in a package; five have what no other has."""

    def __init__(self, domain_id: UUID) -> None:
        self.domain_id = domain_id
        self.documents: dict[str, OfNode] = {}
        self._installed = cache(self._package)

    def add_host(self, number: int) -> tree.Tree:
        is_odd = number < ODD_HOSTS
        installed = [self._installed(f"lib{n}", f"1.{number % IMAGES if n % 10 == 0 else 0}") for n in range(PACKAGES)]
        installed.append(self._package("ssh", "9.1" if is_odd else "9.2", _file("/etc/ssh/sshd_config", number)))
        own = self._list([_file("/etc/hostname", number), *[_file("/etc/cron.d/odd", "odd")] * is_odd])
        return self._store(inventory.ordered(True, Layout(), installed, own, ()))

    def _package(self, name: str, version: str, *more: File) -> Installed:
        shipped = (_file(f"/usr/bin/{name}-{n}", f"{name} {version} {n}") for n in range(20))
        return Installed(Package("dpkg", name, "amd64", version), False, self._list([*shipped, *more]))

    def _list(self, entries: list[File]) -> Lists:
        return (self._add(files.encode(entries), tree.keys_of_list(self.domain_id, entries)),)

    def _store(self, whole: Inventory) -> tree.Tree:
        split = tree.split(whole)
        for digest in split.bodies.keys() - self.documents.keys():
            part = split.parts.get(digest, tree.Part((), ()))
            self._add(split.bodies[digest], tree.keys_of_part(self.domain_id, part))
            for package, *_ in part.installed:
                self._add(tree.encode_package(package), tree.keys_of_package(self.domain_id, package))
        return split

    def _add(self, body: bytes, keys: Iterable[int]) -> str:
        self.documents[digest := document.digest(body)] = OfNode(body, keys=list(keys), is_own=False)
        return digest


def _fill(system: systems.System, size: int) -> str:
    """Straight into the tables, since sending each inventory would take too long."""
    db, fleet, node_ids = system.db, _Fleet(UUID(system.domain())), [uuid4() for _ in range(size)]
    db.execute(_NODES, (fleet.domain_id, node_ids))
    hosts = [(split.root, list(split.parts)) for split in map(fleet.add_host, range(size))]
    documents.put_for_node(db, fleet.domain_id, node_ids[0], fleet.documents.values())
    db.execute(_INVENTORIES, (fleet.domain_id, node_ids, [root for root, _ in hosts]))
    id_of = cache(partial(documents.id_of, fleet.domain_id))
    with db.cursor().copy("COPY node_part (part_id, node_id) FROM STDIN") as copy:
        for node_id, (_, parts) in zip(node_ids, hosts, strict=True):
            for digest in parts:
                copy.write_row((id_of(digest), node_id))
    db.execute("VACUUM ANALYZE")
    db.execute("CHECKPOINT")
    return f"/v1/domains/{fleet.domain_id}/nodes"


def _searches(system: systems.System, size: int) -> dict[str, timing.Job]:
    route, few, many = _fill(system, size), min(ODD_HOSTS, size), min(PAGE, size)
    cases: dict[str, tuple[dict[str, str], int]] = {
        "a digest that none has": ({"digest": _file("", "none").value}, 0),
        "a rare digest": ({"digest": _file("", "odd").value}, few),
        "a common digest": ({"digest": _file("", "lib1 1.0 0").value}, many),
        "a rare path": ({"path": "/etc/cron.d/odd"}, few),
        "a common path": ({"path": "/bin/lib10-0"}, many),
        "a path that differs on each": ({"path": "/etc/hostname"}, many),
        "a rare version": ({"package": "ssh", "below": "9.2"}, few),
        "a common version": ({"package": "ssh", "below": "9.3"}, many),
        "a package that all share": ({"package": "lib1"}, many),
    }
    jobs = {name: prepared(system, partial(system.admin.get, route, **query)) for name, (query, _) in cases.items()}
    for name, (_, count) in cases.items():
        if len(json.loads(jobs[name]()["body"])["items"]) != count:
            raise RuntimeError(f"the search for {name} did not find {count} hosts")
    return jobs


def run(bench: Bench) -> None:
    with systems.running(bench.rig) as small, systems.running(bench.rig) as large:
        jobs, references = _searches(large, bench.scaled(LARGE)), _searches(small, bench.scaled(SMALL))
        ms = timing.paired_medians(jobs, references, bench.scaled)
        bench.ratios(f"A page of `nodes find`, rare or common: {LARGE:,} hosts ÷ {SMALL:,}", ms, "ms", at_most=1.5)
