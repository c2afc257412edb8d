"""Bytecode is quiet exactly if its source compiles to it. This Python really writes it."""

import marshal
import os
import py_compile
import shutil
import signal
import subprocess
import sys
import time
from importlib.util import cache_from_source
from pathlib import Path
from random import Random

import pytest

from tamperline_agent.scan import bytecode, marshalled
from tests.agent import trees

MODE = py_compile.PycInvalidationMode
SOURCE = '"""Words."""\nassert A, "é"\ndef f(x):\n    return x in {"a", "b", 1.5, 2j, 10**30, -(10**30)}, x[1:2], ...\n'


class Tree:
    def __init__(self, scratch):
        self.root, self._baseline = scratch / "tree", scratch / "baseline"
        self.folder = self.root / "usr/lib/app"
        self.folder.mkdir(parents=True)

    def source(self, name, content=SOURCE):
        (source := self.folder / f"{name}.py").write_text(content, "utf-8")
        source.chmod(0o644)
        return source

    def compile(self, name, *, optimize=0, mode=MODE.TIMESTAMP):
        source = self.folder / f"{name}.py"
        cached = cache_from_source(source, optimization=optimize or "")
        return Path(py_compile.compile(source, cached, optimize=optimize, invalidation_mode=mode, doraise=True))

    def forge(self, name):
        """Other code behind a header that fits, so that Python would run it."""
        cached = self.compile(name)
        cached.write_bytes(cached.read_bytes()[:16] + marshal.dumps(compile("A = 2", f"{name}.py", "exec")))
        return cached

    def scan(self):
        self.sent = trees.scan(self.root, self._baseline)
        names = ((each["change"], Path(each["artifact_id"]).name) for each in self.sent.violations)
        return sorted(f"{change} {name.replace(sys.implementation.cache_tag, 'ours')}" for change, name in names)


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path)


def test_what_python_writes_and_removes_is_quiet(tree):
    for name in ("new", "edited", "touched", "cleaned", "with.dot"):
        tree.source(name)
    (tree.folder / "linked.py").symlink_to("new.py")
    cleaned, *_ = map(tree.compile, ("cleaned", "edited", "touched"))
    shutil.copy(cleaned, foreign := cleaned.with_name("cleaned.cpython-39.pyc"))
    assert tree.scan() == []

    for optimize, mode in enumerate((MODE.CHECKED_HASH, MODE.TIMESTAMP, MODE.TIMESTAMP)):
        tree.compile("new", optimize=optimize, mode=mode)
    os.utime(tree.folder / "touched.py", (1, 1))
    tree.source("edited", "A = 1")
    for name in ("touched", "linked", "with.dot"):
        tree.compile(name)
    cleaned.unlink()
    foreign.unlink()
    assert (tree.scan(), tree.sent.result.faults) == (["modified edited.py"], {})

    tree.compile("edited")  # on its next use, after that scan
    assert tree.scan() == []


def test_any_other_bytecode_is_reported_once(tree):
    names = ("edited", "planted", "orphan", "unchecked", "level", "foreign", "longer", "setuid", "open", "chmod")
    for name in names:
        tree.source(name)
    tree.compile("edited")
    chmod, orphan = tree.compile("chmod"), tree.compile("orphan").read_bytes()
    (tree.folder / "orphan.py").unlink()
    (cached := Path(cache_from_source(tree.folder / "orphan.py"))).unlink()
    assert tree.scan() == []

    tree.forge("edited")
    tree.forge("planted")
    cached.write_bytes(orphan)
    (tree.folder / "sourceless.pyc").write_bytes(orphan)
    tree.compile("unchecked", mode=MODE.UNCHECKED_HASH)
    tree.compile("level", optimize=1).rename(cache_from_source(tree.folder / "level.py"))  # without its assertions
    tree.compile("foreign").rename(cached.with_name("foreign.cpython-39.pyc"))
    with tree.compile("longer").open("ab") as longer:
        longer.write(b"payload")
    tree.compile("setuid").chmod(0o4755)
    tree.compile("open").chmod(0o666)
    chmod.chmod(0o600)

    added = (f"added {name}.ours.pyc" for name in set(names) - {"edited", "foreign", "chmod"})
    others = ("added foreign.cpython-39.pyc", "added sourceless.pyc", "attributes chmod.ours.pyc")
    assert tree.scan() == sorted((*added, *others, "modified edited.ours.pyc"))
    assert tree.scan() == []


@pytest.mark.long
def test_an_import_is_quiet_and_is_checked_only_once(tree, monkeypatch):
    tree.source("used", SOURCE.replace("assert A", "assert 1"))
    tree.scan()
    subprocess.run(
        [sys.executable, "-Ic", "import sys; sys.path[:0] = ['.']; import used"], cwd=tree.folder, check=True
    )
    assert (tree.scan(), tree.sent.result.adopted, tree.sent.result.unchanged) == ([], 0, 2)

    monkeypatch.delattr(bytecode, "checked")
    assert tree.scan() == []


@pytest.mark.long
def test_a_hostile_source_costs_only_its_own_check_and_is_never_run(tree, monkeypatch):
    def hostile(source, *arguments, **options):
        if source == b"crash":
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(60 * (source == b"hang"))
        return compile(source, *arguments, **options)

    ran = tree.root / "ran"
    sources = {"crash": "crash", "hang": "hang", "deep": "-" * 100_000 + "1", "nul": "\0", "large": "#" * (9 << 20)}
    for name, content in sources.items():
        tree.source(name)
        tree.compile(name).rename(tree.root / name)
        tree.source(name, content)
    tree.source("sound", f"open({str(ran)!r}, 'w')")
    os.mkfifo(tree.folder / "fifo.py")
    shutil.copy(tree.root / "nul", tree.root / "fifo")
    tree.scan()
    for name in (*sources, "fifo"):
        (tree.root / name).rename(cache_from_source(tree.folder / f"{name}.py"))
    tree.compile("sound")
    monkeypatch.setattr(bytecode, "compile", hostile, raising=False)
    monkeypatch.setattr(bytecode, "SECONDS_FOR_ONE", 2)

    assert tree.scan() == sorted(f"added {name}.ours.pyc" for name in (*sources, "fifo"))
    assert not ran.exists()


@pytest.mark.long
def test_what_there_is_no_time_to_check_is_reported(tree, monkeypatch):
    tree.source("late")
    tree.scan()
    tree.compile("late")
    monkeypatch.setattr(bytecode, "SECONDS_FOR_ALL", 0)

    assert tree.scan() == ["added late.ours.pyc"]


def test_a_changed_byte_changes_the_digest_unless_python_loads_the_same_code():
    code = compile(SOURCE, "", "exec")
    sound, random, refused = marshal.dumps(code), Random(1), 0
    assert marshalled.digest(marshal.dumps(compile(SOURCE, "elsewhere.py", "exec"))) == marshalled.digest(sound)
    for place in range(len(sound)):
        for bit in (0x80, 1 << random.randrange(7)):
            changed = sound[:place] + bytes([sound[place] ^ bit]) + sound[place + 1 :]
            try:
                is_same = marshalled.digest(changed) == marshalled.digest(sound)
            except ValueError:
                refused += 1
            else:
                assert not is_same or marshal.loads(changed) == code
    assert refused


@pytest.mark.parametrize(
    "hostile",
    [b"\xa9\x01r\0\0\0\0", b"(\xff\xff\xff\x7f", b"s\xff\xff\xff\xff", b")\x01" * 100_000, b")\x02\xceN", b"{0", b""],
    ids=["a cycle", "a long tuple", "long bytes", "deep", "a shared None", "a dict", "nothing"],
)
def test_what_no_compiler_writes_is_refused(hostile):
    with pytest.raises((ValueError, RecursionError)):
        marshalled.digest(hostile)
