"""Hosts and manifests without any real package.

host = Host(node, deb("tool", "1"))     # `.send()` is its first scan
vouch(system, node.domain_id, deb("tool", "2"))
host.send()
host.change(deb("tool", "2"), replacing=[file("/usr/bin/tool", "trojan")])
judge(system)
"""

import json
from hashlib import sha256
from uuid import UUID

from tamperline.chain import writer
from tamperline.chain.actor import PACKAGES, Actor
from tamperline.packages import manifests
from tamperline.packages.formats import document, files, inventory
from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Change, Installed, Layout, Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.hosts import claims
from tamperline.packages.sources import store
from tamperline.times import format_time, now
from tests.support.system import expect, new_id

ROOT = (("root", "0"),)


def file(path, content="", mode="0755"):
    """As a host has it."""
    return File(path, "file", mode, "0", "0", sha256(content.encode()).hexdigest())


def deb(name, version, *more, **fields):
    """The manifest of a package that has /usr/bin/NAME, and any further files."""
    entries = (file(f"/usr/bin/{name}", f"{name} {version}"), *more)
    shipped = tuple(sorted(each._replace(owner="root", group="root") for each in entries))
    package, archive = Package("dpkg", name, "amd64", version), sha256(f"{name}_{version}.deb".encode()).hexdigest()
    return Manifest(package, archive, name, shipped, frozenset(), frozenset(), (), (), (), {})._replace(**fields)


def add_source(system, domain_id):
    """One that nothing fetches from. Returns its id, which is the same each time."""
    actor = Actor(PACKAGES, new_id(), system.pepper)
    return store.add(system.db, UUID(domain_id), "apt", "http://127.0.0.1:9/", "stable", ["main"], b"-", actor=actor)[0]


def vouch(system, domain_id, *debs):
    """As if the sources function had fetched these."""
    db, actor, source_id = system.db, Actor(PACKAGES, new_id(), system.pepper), add_source(system, domain_id)
    with db.transaction():
        entries = manifests.record(db, actor.pepper, UUID(domain_id), debs, source_id=source_id)
        writer.append_many(db, entries, actor, subject=actor.pepper.pseudonym(UUID(domain_id), PACKAGES))


def request_of(sent, scanned_at=None):
    return {"scanned_at": format_time(scanned_at or now()), **inventory.to_json(sent)}


def post_lists(node, bodies):
    return node.caller.post(f"/v1/nodes/{node.id}/file-lists", {"lists": [json.loads(each) for each in bodies]})


def post_inventory(node, sent, lists, scanned_at=None):
    """As the agent does. `lists` has the bytes of each by its digest. Returns the inventory's id."""
    path, body = f"/v1/nodes/{node.id}/inventories", request_of(sent, scanned_at)
    response = node.caller.post(path, body)
    if response.status_code == 409:
        some, size = [], 0
        for list_ in (lists[digest] for digest in response.json()["missing"]):
            if size + len(list_) > files.MAX_BYTES or len(some) == files.MAX_PER_REQUEST:
                expect(post_lists(node, some), 204)
                some, size = [], 0
            some.append(list_)
            size += len(list_)
        expect(post_lists(node, some), 204)
        response = node.caller.post(path, body)
    return expect(response, 202)["inventory_id"]


def judge(system):
    """Run the relay while anything is due."""
    while claims.domains_with_work(system.db):
        system.relay()


class Host:
    """Its packages are installed as their manifests say, but for the files in `replacing`."""

    def __init__(self, node, *debs, others=(), replacing=()):
        self.node, self.others, self.lists = node, list(others), {}
        self.packages = {each.package.name: (each.package, _unpacked(each, replacing)) for each in debs}

    def inventory(self, *changes):
        installed = (Installed(package, False, self.listed(has)) for package, has in self.packages.values())
        layout = Layout(users=ROOT, groups=ROOT)
        return inventory.ordered(not changes, layout, installed, self.listed(self.others), changes)

    def send(self, *changes, scanned_at=None):
        """Without changes it is a first scan. Returns the inventory's id."""
        return post_inventory(self.node, self.inventory(*changes), self.lists, scanned_at)

    def change(self, *debs, removing=(), replacing=(), scanned_at=None):
        """Install, upgrade or remove packages, and send the inventory."""
        changes = []
        for name, new in ({each.package.name: each for each in debs} | dict.fromkeys(removing)).items():
            before, had = self.packages.pop(name, (None, []))
            has = _unpacked(new, replacing) if new else []
            if new:
                self.packages[name] = (new.package, has)
            old = {each.path: each for each in had}
            was = [old.get(path, File(path, ABSENT)) for path in {each.path for each in set(had) ^ set(has)}]
            changes.append(Change(before, new and new.package, self.listed(was), self.listed(has)))
        return self.send(*changes, scanned_at=scanned_at)

    def listed(self, entries):
        bodies = {document.digest(body): body for body in files.encode_in_pieces(entries)}
        self.lists |= bodies
        return tuple(bodies)


def _unpacked(manifest, replacing):
    instead = {each.path: each for each in replacing}
    return [instead.get(each.path, each._replace(owner="0", group="0")) for each in manifest.files]
