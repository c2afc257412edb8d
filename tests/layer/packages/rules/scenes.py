"""A host before and after, written down in a few words, and what the verdict on it tells."""

from collections.abc import Mapping, Sequence
from hashlib import sha256
from pathlib import PurePosixPath
from typing import NamedTuple

import pytest

from tamperline.packages.formats import document, files, manifest
from tamperline.packages.formats.files import ABSENT, File
from tamperline.packages.formats.inventory import Change, Installed, Inventory, Layout, Package
from tamperline.packages.formats.manifest import Manifest
from tamperline.packages.formats.verdict import Lookup, Voucher
from tamperline.packages.rules import judge

GONE = File("", ABSENT)
ACCOUNTS = (("root", "0"), ("shadow", "42"), ("_ssh", "101"), ("web", "102"))


def text(content, mode="0644", owner="0", group="0", capabilities=""):
    return File("", "file", mode, owner, group, sha256(content.encode()).hexdigest(), capabilities)


def program(content, mode="0755", **more):
    return text(content, mode, **more)


def link(target):
    return File("", "symlink", "0777", "0", "0", target)


def folder(mode="0755", owner="0", group="0"):
    return File("", "directory", mode, owner, group)


def deb(name, version, has=None, *, conf=(), depends="", recommends="", provides="", script="", **more):
    """Without `has`, it has one program. It has the folders above its files too, unless it is an RPM."""
    has = {f"/usr/bin/{name}": program(f"{name} {version}")} if has is None else has
    manager, ghosts = more.get("manager", "dpkg"), frozenset(more.get("ghosts", ()))
    above = {str(each) for path in has for each in PurePosixPath(path).parents[:-1]} if manager == "dpkg" else ()
    names = {number: name for name, number in ACCOUNTS}
    entries = sorted(
        each._replace(path=path, owner=names.get(each.owner, each.owner), group=names.get(each.group, each.group))
        for path, each in (dict.fromkeys(above, folder()) | has).items()
    )
    relations = (tuple(tuple(each.split("|")) for each in some.split()) for some in (depends, recommends))
    package, source = Package(manager, name, more.get("architecture", "amd64"), version), more.get("source", name)
    provided, scripts = tuple(provides.split()), {"postinst": script}
    return Manifest(package, "", source, tuple(entries), frozenset(conf), ghosts, *relations, provided, scripts)


def rpm(*arguments, **more):
    return deb(*arguments, **more, manager="rpm")


class Scene(NamedTuple):
    old: Sequence[Manifest] | None  # None for a first scan
    new: Sequence[Manifest]
    had: Mapping[str, File] = {}  # where the host was not as its packages say
    has: Mapping[str, File] = {}  # where it is not
    keeps: Mapping[str, File] = {}  # both
    lists: Mapping[str, Sequence[str]] = {}  # by a package's name, more paths that the host says it has now
    listed: Mapping[str, Sequence[str]] = {}  # and before
    unlists: Sequence[str] = ()  # paths that it takes off their package's list
    lacks: Mapping[str, str] = {}  # the state of lookups that find nothing, by "name version"
    approved: Sequence[str] = ()
    automatic: Sequence[str] = ()
    builds: Sequence[Manifest] = ()  # that sources have too
    layout: Layout = Layout()
    newly_watched: Sequence[str] = ()

    def arguments(self):
        """Those of `judge`. All that changed is left to it."""
        stored = {}

        def store(bodies):
            named = {document.digest(body): body for body in bodies}
            stored.update(named)
            return tuple(named)

        def at(state, paths):
            return store(files.encode_in_pieces(state.get(path, File(path, ABSENT)) for path in paths))

        old = self.new if self.old is None else self.old
        before, after = self._state(old, self.had), self._state(self.new, self.has)
        changed = {path for path in before | after if before.get(path) != after.get(path) and self.old is not None}
        owned_before = {each.package: {*self._paths(each), *self.listed.get(each.package.name, ())} for each in old}
        owned = {
            each.package: {*self._paths(each), *self.lists.get(each.package.name, ())} - {*self.unlists}
            for each in self.new
        }
        installed = [Installed(each, each.name in self.automatic, at(after, owned[each])) for each in sorted(owned)]
        changes, rest = [], changed
        for was, now in _pairs(sorted(owned_before.keys() - owned), sorted(owned.keys() - owned_before)):
            paths = owned_before.get(was, set()) | owned.get(now, set())
            is_automatic = bool(was) and was.name in self.automatic
            changes.append(Change(was, now, at(before, paths & changed), at(after, paths), is_automatic))
            rest = rest - paths
        changes += [Change(None, None, at(before, rest), at(after, rest & after.keys()))] if rest else []
        layout = self.layout._replace(users=self.layout.users or ACCOUNTS, groups=self.layout.groups or ACCOUNTS)
        others = at(after, set(after).difference(*owned.values()))
        inventory = Inventory(self.old is None, layout, tuple(installed), others, tuple(changes))
        inventory = inventory._replace(newly_watched=at({}, self.newly_watched))

        lookups = []
        for package in sorted(judge.needed(inventory)):
            builds = {manifest.encode(each) for each in (*old, *self.new, *self.builds) if each.package == package}
            vouchers = tuple(Voucher(digest, package.name in self.approved) for digest in sorted(store(builds)))
            state = self.lacks.get(f"{package.name} {package.version}") or self.lacks.get("*")
            lookups.append(Lookup(package, state) if state else Lookup(package, "found", vouchers))
        return inventory, lookups, lambda id_: files.decode(stored[id_]), lambda id_: manifest.decode(stored[id_])

    def verdict(self):
        return judge.judge(*self.arguments())

    def outcome(self, name):
        (found,) = (each for each in self.verdict().outcomes if (each.after or each.before).name == name)
        return found

    def told(self):
        """Each finding, and each package that waits."""
        verdict = self.verdict()
        outcomes = (each for each in verdict.outcomes if each.result != "verified" and not each.beside)
        return sorted(
            [f"{each.result} {(each.after or each.before).name}" for each in outcomes]
            + [f"{each.code} {each.path}" for each in verdict.differences]
        )

    def _state(self, packages, instead):
        numbers = dict(ACCOUNTS)
        state = {
            self._place(file.path, each, file.type): file._replace(
                owner=numbers.get(file.owner, file.owner), group=numbers.get(file.group, file.group)
            )
            for each in packages
            for file in each.files
        }
        state |= {**self.keeps, **instead}
        return {path: each._replace(path=path) for path, each in state.items() if each != GONE}

    def _paths(self, package):
        return {self._place(file.path, package, file.type) for file in package.files} | package.ghosts

    def _place(self, path, package, type_):
        for diversion in self.layout.diversions:
            if diversion.path == path and diversion.by != package.package.name:
                path = diversion.to
        for linked, real in self.layout.links:
            if path.startswith(f"{linked}/") or (path == linked and type_ == "directory"):
                return real + path.removeprefix(linked)
        return path


def _pairs(went, came):
    for was in went:
        now = next((each for each in came if each.name == was.name), None)
        came = [each for each in came if each != now]
        yield was, now
    yield from ((None, each) for each in came)


def each_of(cases):
    """A case is a rule, a scene, and all that must be told."""
    parameters = [pytest.param(scene, sorted(told), id=rule) for rule, scene, *told in cases]
    return pytest.mark.parametrize(("scene", "told"), parameters)
