"""A Domain and its repositories, which are served on loopback."""

import hashlib
from datetime import UTC, datetime
from email.utils import format_datetime
from uuid import UUID

import pytest

from tamperline.packages import manifests
from tamperline.packages.formats.inventory import Package
from tests.support import repositories, sources
from tests.support.repositories import Spec, program
from tests.support.system import expect

SSH = Spec("ssh", "1:2.0-1+b1", {"/usr/sbin/sshd": program("two")}, architecture="amd64")
DATA = Spec("data", "1.0-1", {"/usr/share/data": "a"})


def named(spec, manager="dpkg"):
    return Package(manager, spec.name, spec.architecture or ("all" if manager == "dpkg" else "noarch"), spec.version)


class Domain:
    def __init__(self, system, server):
        self.system, self.server, self.id = system, server, system.domain()
        self.path = f"/v1/domains/{self.id}/sources"

    def add(self, *keys, below="", **more):
        return expect(self.system.admin.post(self.path, sources.terms(self.server.url + below, *keys, **more)), 201)

    def shown(self, source):
        return expect(self.system.admin.get(f"{self.path}/{source['id']}"), 200)

    def state(self, source):
        shown = self.shown(source)
        return shown.get("error", shown["state"])

    def look_up(self, *packages, **options):
        return manifests.look_up(self.system.db, self.system.pepper, UUID(self.id), packages, **options)

    def want(self, *packages, is_urgent=True):
        """As the relay does for a report that has just come."""
        lookups = self.look_up(*packages, since=datetime.now(UTC))
        manifests.want(self.system.db, UUID(self.id), lookups, is_urgent=is_urgent)

    def fetch(self, *packages, after=0):
        """The state of each package after a run of the job, or the reason why it is pending."""
        self.want(*packages)
        self.system.fetch_packages(after=after)
        found = {each.package: each.reason or each.state for each in self.look_up(*packages)}
        return [found[each] for each in packages]

    def publish(self, *debs, below="", key="archive", edit=lambda text: text, **fields):
        """A suite that is written by hand, so that it can say what Debian's tools would not. Each .deb is a pair."""
        root, listed = self.server.folder / below.strip("/"), ""
        (folder := root / "dists/stable/main/binary-amd64").mkdir(parents=True, exist_ok=True)
        for package, content in debs:
            digest = hashlib.sha256(content).hexdigest()
            (root / f"{digest}+.deb").write_bytes(content)
            listed += f"Package: {package.name}\nVersion: {package.version}\nArchitecture: {package.architecture}\n"
            listed += f"Filename: ./{digest}+.deb\nSize: {len(content)}\nSHA256: {digest}\n\n"
        (folder / "Packages").write_bytes(raw := edit(listed).encode())
        fields = {"Suite": "stable", "Date": datetime.now(UTC)} | {k.replace("_", "-"): v for k, v in fields.items()}
        text = "".join(f"{k}: {format_datetime(v) if isinstance(v, datetime) else v}\n" for k, v in fields.items())
        text += f"SHA256:\n {hashlib.sha256(raw).hexdigest()} {len(raw)} main/binary-amd64/Packages\n"
        (root / "dists/stable/InRelease").write_bytes(sources.clear_signed(text.encode(), key))
        return root / "dists/stable/InRelease"


@pytest.fixture
def domain(system, tmp_path):
    with repositories.serving(tmp_path / "served") as server:
        yield Domain(system, server)


@pytest.fixture(scope="session")
def deb(tmp_path_factory):
    folder, built = tmp_path_factory.mktemp("debs"), {}

    def build(spec):
        if repr(spec) not in built:
            built[repr(spec)] = named(spec), repositories.build_deb(spec, folder).read_bytes()
        return built[repr(spec)]

    return build
