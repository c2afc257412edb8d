"""Scans as whole processes with a warm cache, beside AIDE, dpkg and a bare loop. The service is a stub on loopback."""
# ruff: noqa: S101 - a figure counts only if the work was done

import http.server
import json
import os
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.bench import Bench
from tamperline.watching.watch import PATH, Watch
from tamperline.watching.watch_list import WatchList
from tamperline_agent.scan import baseline
from tamperline_local.template import app_root
from tests.support.process import COMMAND
from tests.support.repositories import DpkgTree, Spec, build_deb

ROUNDS = 3
SMALL_FILES, FILES_IN_A_FOLDER, SMALL_BYTES = 50_000, 100, (100, 8000)
LARGE_FILES, LARGE_BYTES = 32, 32 << 20
PACKAGES, FILES_IN_A_PACKAGE, PACKAGED_BYTES = 200, 50, (100, 80_000)  # as on a small server
FLOODS = (10_000, 100_000)
_KEY = json.loads((app_root() / "tests" / "data" / "v0.1.0" / "facts.json").read_text())["node_key"]
_AIDE_CONFIG = """
database_in=file:{database}
database_out=file:{database}
{tree} sha256+p+u+g+ftype+l+caps
"""
_BARE_LOOP = """
import hashlib, os, sys
for folder, _, names in os.walk(sys.argv[1]):
    for name in names:
        with open(os.path.join(folder, name), "rb") as file:
            hashlib.file_digest(file, "sha256")
"""
# A process starts with its parent's peak memory as its own, so a small one must start it.
_METER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - started, usage.ru_maxrss / 1024, file=sys.stderr)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # of its largest process


class Stub(http.server.ThreadingHTTPServer):
    violations = inventories = 0
    policy: WatchList | None = None

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.routes: list[str] = []


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version, wbufsize = "HTTP/1.1", -1

    def do_POST(self) -> None:
        self.server.violations += self.rfile.read(int(self.headers["Content-Length"])).count(b'"artifact_id"')
        self.server.inventories += self.path.endswith("/inventories")
        policy = self.server.policy
        self._answer(202, {"policy_version": 1, "policy_digest": policy.digest} if policy else {})

    def do_GET(self) -> None:
        policy = self.server.policy
        answer = {"version": 1 if policy else 0, "watch_list": (policy or WatchList()).to_json(), "seal": ""}
        self._answer(200 if self.path.endswith("/policy") else 404, answer)

    def _answer(self, status: int, members: Mapping[str, object]) -> None:
        self.server.routes.append(self.path.rpartition("/")[2])
        body = json.dumps(members).encode()
        self.send_response(status)
        self.send_header("X-Correlation-Id", self.headers["X-Correlation-Id"])
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


def run(bench: Bench) -> None:
    if not shutil.which("aide"):
        raise RuntimeError("this benchmark needs AIDE: apt-get install --no-install-recommends aide")
    with Stub() as stub:
        threading.Thread(target=stub.serve_forever, daemon=True).start()
        with _tree(bench.scaled(SMALL_FILES), SMALL_BYTES) as tree:
            _beside_aide(bench, f"{SMALL_FILES:,} files of up to 8 kB", tree, stub)
        with _tree(bench.scaled(LARGE_FILES), (LARGE_BYTES, LARGE_BYTES)) as tree:
            _beside_aide(bench, f"{LARGE_FILES} files of {LARGE_BYTES >> 20} MiB", tree, stub)
            _beside_a_bare_loop(bench, tree, stub)
        _beside_dpkg(bench, stub)
        _floods(bench, stub)
        stub.shutdown()


def _beside_aide(bench: Bench, files: str, tree: Path, stub: Stub) -> None:
    config = tree.with_name("aide.conf")
    config.write_text(_AIDE_CONFIG.format(database=tree.with_name("aide.db"), tree=tree))
    _cost(["aide", "--config", config, "--init", f"--workers={os.cpu_count()}"])
    _scan(tree, stub)
    for workers in (1, 2):
        option = f"--workers={workers}"
        aide = partial(_cost, ["aide", "--config", config, "--check", option])
        seconds = _median_seconds(bench, aide, partial(_scan, tree, stub, option))
        bench.ratio(f"{files}, `{option}`: AIDE ÷ `scan`", *seconds, "s", at_least=3)
    assert stub.violations == 0


def _beside_a_bare_loop(bench: Bench, tree: Path, stub: Stub) -> None:
    loop = partial(_cost, [sys.executable, "-c", _BARE_LOOP, tree])
    seconds = _median_seconds(bench, partial(_scan, tree, stub, "--workers=1"), loop)
    bench.ratio("Those large files, `--workers=1`: `scan` ÷ a bare loop that hashes", *seconds, "s", at_most=1.5)


def _beside_dpkg(bench: Bench, stub: Stub) -> None:
    chance = random.Random(1)
    with tempfile.TemporaryDirectory() as scratch:
        host, debs = DpkgTree(Path(scratch, "tree")), []
        for name in (f"package-{number}" for number in range(bench.scaled(PACKAGES))):
            contents = (chance.randbytes(chance.randint(*PACKAGED_BYTES)) for _ in range(FILES_IN_A_PACKAGE))
            files = {f"/usr/lib/{name}/{number}": content for number, content in enumerate(contents)}
            debs.append(build_deb(Spec(name, files=files), Path(scratch, "debs"), compression="none"))
        host.install(*debs)  # which notes each file's MD5
        os.sync()
        with_packages = partial(_run_scan, host.root, stub, "--root", host.root, "--path", "/usr")
        without = partial(_run_scan, host.root, stub, "--path", host / "/usr", "--baseline", Path(scratch, "plain"))
        stub.inventories = 0
        with_packages(), without()
        verify = partial(_cost, ["dpkg", f"--root={host.root}", "--verify"])
        ours, plain, dpkg = _median_seconds(bench, with_packages, without, verify)
        assert (stub.inventories, stub.violations) == (2, 0)
        unchanged = f"An unchanged host with {PACKAGES * FILES_IN_A_PACKAGE:,} files in {PACKAGES} packages"
        what = f"{unchanged}: `scan` ÷ a scan of those files that knows no packages"
        bench.ratio(what, ours, plain, "s", at_most=1.2)
        bench.figure("That host: `scan`, and `dpkg --verify`", f"{ours:.2g} and {dpkg:.2g} s")
        _under_a_policy(bench, host.root, stub)


def _under_a_policy(bench: Bench, root: Path, stub: Stub) -> None:
    file, changed = root.with_name("with-policy"), root / "usr/changed"
    stub.policy = WatchList((Watch(PATH, "/usr"),))
    scan = partial(_run_scan, root, stub, "--root", root, "--baseline", file)

    def check_the_digest() -> Cost:
        started = time.perf_counter()
        with baseline.opened(file) as opened:
            assert opened.is_intact
        return Cost(time.perf_counter() - started, 0)

    def scan_a_change() -> Cost:
        changed.write_bytes(os.urandom(8))
        return scan()

    scan()
    stub.routes.clear()
    scan()
    routes = stub.routes.copy()
    digest, unchanged, with_a_change = _median_seconds(bench, check_the_digest, scan, scan_a_change)
    assert stub.violations == bench.scaled(ROUNDS)
    stub.policy = None
    bench.ratio("That host: checking the baseline's digest ÷ the whole `scan`", digest, unchanged, "s", at_most=0.1)
    bench.ratio("That host: `scan` with one change ÷ with none", with_a_change, unchanged, "s", at_most=2)
    bench.amount("Requests of a quiet `scan` under an unchanged policy", len(routes), at_most=2)


def _floods(bench: Bench, stub: Stub) -> None:
    costs: dict[str, list[Cost]] = {"sent": [], "spooled": []}
    for count in map(bench.scaled, FLOODS):
        with _tree(count, (100, 100)) as tree:
            _scan(tree, stub)
            _change_all(tree, b"sent")
            stub.violations = 0
            costs["sent"].append(_scan(tree, stub))
            assert stub.violations == count
            _change_all(tree, b"kept")
            costs["spooled"].append(_scan(tree, None))
            assert tree.with_name("spool").read_bytes().count(b"artifact_id") == count
    times = {fate: (many.seconds, few.seconds) for fate, (few, many) in costs.items()}
    peaks = {fate: (many.megabytes, few.megabytes) for fate, (few, many) in costs.items()}
    bench.ratios(f"Changed files, sent or spooled: {FLOODS[1]:,} ÷ {FLOODS[0]:,}", times, "s", at_most=12)
    bench.ratios("The peak memory of those scans, likewise", peaks, "MB", at_most=12)


@contextmanager
def _tree(count: int, sizes: tuple[int, int]) -> Iterator[Path]:
    chance = random.Random(1)
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch, "tree")
        for number in range(count):
            folder = tree / str(number // FILES_IN_A_FOLDER // 30) / str(number // FILES_IN_A_FOLDER)
            if not number % FILES_IN_A_FOLDER:
                folder.mkdir(parents=True)
            (folder / f"file-{number}").write_bytes(chance.randbytes(chance.randint(*sizes)))
        os.sync()  # or the disk would be busy during the first rounds
        yield tree


def _change_all(tree: Path, start: bytes) -> None:
    for file in tree.glob("*/*/*"):
        with file.open("r+b") as content:
            content.write(start)
    os.sync()


def _scan(tree: Path, stub: Stub | None, *options: str) -> Cost:
    return _run_scan(tree, stub, "--path", tree, *options)


def _run_scan(tree: Path, stub: Stub | None, *options: str | Path) -> Cost:
    """Without a stub, the service is down."""
    variables = {
        "XDG_STATE_HOME": str(tree.with_name("state")),
        "TAMPERLINE_DATA_DIR": str(tree.with_name("no-stack")),
        "TAMPERLINE_SPOOL": str(tree.with_name("spool")),
        "TAMPERLINE_URL": f"http://127.0.0.1:{stub.server_port}" if stub else "",
        "TAMPERLINE_NODE_KEY": _KEY,
    }
    return _cost([COMMAND, "scan", *options], variables, exits=0 if stub else 3)


def _cost(command: Sequence[str | Path], variables: Mapping[str, str] = {}, *, exits: int = 0) -> Cost:
    metered = [sys.executable, "-S", "-c", _METER, *command]
    ran = subprocess.run(metered, env={**os.environ, **variables}, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    assert ran.returncode == exits, ran.stderr
    return Cost(*map(float, ran.stderr.split()[-2:]))


def _median_seconds(bench: Bench, *jobs: Callable[[], Cost]) -> list[float]:
    """They take turns, so that drift and noise hit all alike."""
    rounds = [[job().seconds for job in jobs] for _ in range(bench.scaled(ROUNDS))]
    return [statistics.median(each) for each in zip(*rounds, strict=True)]
