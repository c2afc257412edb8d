"""A tree changes in seeded random ways. `scan`, AIDE and the import of AIDE's report must agree on all of it."""

import os
import random
import shutil
import struct
from collections import Counter
from pathlib import Path

import pytest

from tests.support.aide import FULL, ODD_NAMES, Aide, as_listed, changes_in_plain_report

pytestmark = pytest.mark.long

ROUNDS, STEPS = 4, 12
IS_ROOT = os.geteuid() == 0
EVIDENCE = ("kind", "change", "observed_checksum", "expected_checksum", "observed_attributes", "expected_attributes")


class Tree:
    """Each public method is one way to change it. All of it stays readable to its owner."""

    def __init__(self, root, seed):
        self._root, self._random, self._count = root, random.Random(seed), 0
        root.mkdir()
        for _ in range(6):
            self.add_folder()

    def edit(self):
        with self._any("file").open("ab") as file:
            file.write(b"more")

    def edit_in_disguise(self):
        file = self._any("file")
        before = file.stat()
        file.write_bytes(self._random.randbytes(before.st_size))
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))

    def add(self):
        self._make(self._new(), "file")

    def add_odd_name(self):
        self._make(self._new(os.fsdecode(self._random.choice(ODD_NAMES))), self._random.choice(["file", "link"]))

    def add_folder(self):
        folder = self._make(self._new(), "folder")
        for kind in ("file", "file", "link"):
            self._make(self._new(folder=folder), kind)

    def delete(self):
        self._any(self._random.choice(["file", "link"])).unlink()

    def delete_folder(self):
        shutil.rmtree(self._any("folder"))

    def rename(self):
        path = self._any(self._random.choice(["file", "link", "folder"]))
        path.rename(self._new(folder=path.parent))

    def chmod(self):
        self._any(self._random.choice(["file", "folder"])).chmod(0o700 | self._random.getrandbits(12))

    def setuid(self):
        self._any("file").chmod(0o4755)

    def retarget(self):
        link = self._any("link")
        link.unlink()
        self._make(link, "link")

    def swap_type(self):
        old, new = self._random.sample(["file", "link", "folder", "fifo"], 2)
        path = self._any(old)
        shutil.rmtree(path) if old == "folder" else path.unlink()
        self._make(path, new)

    def touch(self):
        os.utime(self._any("file"), (0, self._random.randrange(10**9)))

    def replace_by_a_copy(self):
        file = self._any("file")
        shutil.copy2(file, self._root.with_name("copy")).replace(file)

    def chown(self):
        path = self._any(self._random.choice(["file", "link", "folder"]))
        os.lchown(path, *self._random.choice([(1234, -1), (-1, 4321), (70000, 70000)]))

    def set_capabilities(self):
        permitted, inheritable = (self._random.getrandbits(32) & self._random.getrandbits(32) for _ in range(2))
        raw = struct.pack("<5I", 0x02000000 | self._random.getrandbits(1), permitted, inheritable, 0, 0)
        os.setxattr(self._any("file"), "security.capability", raw)

    def drop_capabilities(self):
        for file in [each for each in self._all("file") if "security.capability" in os.listxattr(each)][:1]:
            os.removexattr(file, "security.capability")

    def _all(self, kind):
        is_kind = {"file": Path.is_file, "folder": Path.is_dir, "fifo": Path.is_fifo, "link": Path.is_symlink}[kind]
        paths = (Path(top, name) for top, folders, others in os.walk(self._root) for name in folders + others)
        return sorted(path for path in paths if is_kind(path) and path.is_symlink() == (kind == "link"))

    def _any(self, kind):
        return self._random.choice(self._all(kind) or [self._make(self._new(), kind)])

    def _new(self, name="n", folder=None):
        self._count += 1
        return (folder or self._random.choice([self._root, self._root, *self._all("folder")])) / f"{self._count}{name}"

    def _make(self, path, kind):
        if kind == "file":
            path.write_bytes(self._random.randbytes(self._random.randrange(8, 200)))
        elif kind == "link":  # dangling, or a loop, or to a device
            odd = os.fsdecode(self._random.choice(ODD_NAMES))
            path.symlink_to(self._random.choice([odd, "..", os.devnull, f"gone-{self._random.random()}"]))
        else:
            os.mkfifo(path) if kind == "fifo" else path.mkdir()
        return path


ONLY_ROOT = {"chown", "set_capabilities", "drop_capabilities"}
WAYS = [name for name in vars(Tree) if not name.startswith("_") and (IS_ROOT or name not in ONLY_ROOT)]


@pytest.mark.parametrize("seed", range(int(os.environ.get("AIDE_SEEDS", "5"))))
def test_scan_and_aide_and_the_import_agree_on_every_path_and_change(cli, system, tmp_path, monkeypatch, seed):
    root, scanner, importer = tmp_path / "tree", system.node(), system.node()
    tree, aide, listed, kinds = Tree(root, seed), Aide(tmp_path / "aide", root), set(), Counter()
    ways = (WAYS * ROUNDS * STEPS)[: ROUNDS * STEPS]
    random.Random(seed).shuffle(ways)

    def news(node, *arguments, exits=0):
        """What the service lists after the command, and did not before."""
        monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
        cli(*arguments, exits=exits)
        rows = [row for row in system.admin.all("/v1/integrity-violations") if row["id"] not in listed]
        listed.update(row["id"] for row in rows)
        found = {row["artifact_id"]: {name: row[name] for name in EVIDENCE if name in row} for row in rows}
        assert len(found) == len(rows), "a path is reported twice"
        return found

    aide.init()
    assert news(scanner, "scan", "--path", root) == {}
    for number in range(ROUNDS + 1):  # nothing changes in the last
        for way in ways[number * STEPS : (number + 1) * STEPS]:
            getattr(tree, way)()

        plain = changes_in_plain_report(aide.run("--check", "report_format=plain"))
        Path("report.json").write_bytes(aide.run("--update", *FULL))
        aide.roll()
        imported = news(importer, "report", "--from", "aide", "report.json")
        scanned = news(scanner, "scan", "--path", root, exits=5 if "removed" in plain.values() else 0)

        expected = {as_listed(path): change for path, change in plain.items() if change}
        assert {path: row["change"] for path, row in imported.items()} == expected
        assert {path: row["change"] for path, row in scanned.items()} == expected
        assert scanned == imported  # so that one upgrade makes one group, whichever a host runs
        kinds.update(plain.values())

    assert expected == {}
    assert set(ways) == set(WAYS)
    assert set(kinds) == {"added", "removed", "modified", "attributes", None}
