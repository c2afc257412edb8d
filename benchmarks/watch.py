"""`tamperline watch` as a process, on a copy of a real Debian server, reporting to the local stack."""
# ruff: noqa: S607 - the usual tools

import json
import math
import os
import shutil
import signal
import statistics
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks import timing
from benchmarks.bench import Bench, say
from benchmarks.upgrade import Fleet, fleet_of
from tamperline.watching.config import STARTING_POINT
from tamperline_local import stack
from tests.chaos.faults import until
from tests.support import debian, process
from tests.support.watching import Watch

BURSTS, WRITES_IN_A_BURST = 6, 5
COMMANDS = 200
IDLE_SECONDS, FORKING_SECONDS = 60, 5
FILES_OUTSIDE = 20_000
SPEED_UP, HOURS = 900, 6  # so many hours of a quiet watch, by a clock that is so much faster
_AS_THE_UNIT = ("nice", "-n", "-10")
_HURRIED = f"""
import fcntl
from tamperline_agent.watch import agenda, inputs, listener, passes, processes
inputs._SOONEST_SECONDS /= {SPEED_UP}
inputs._LATEST_SECONDS /= {SPEED_UP}
processes.LONGEST_REST /= {SPEED_UP}
listener.SWEEP_SECONDS /= {SPEED_UP}
listener.WHOLE_SWEEP_SECONDS /= {SPEED_UP}
passes._IDLE_SECONDS /= 20  # so that each heartbeat has a pass of its own
begin = agenda.Agenda.__init__
agenda.Agenda.__init__ = lambda self, interval: begin(self, interval / {SPEED_UP})
listen = processes.Processes.__init__
def be_deaf(self, root):  # to this machine's other processes, which the fast clock would multiply
    listen(self, root)
    self._notices.socket.setsockopt(270, 2, 1)  # NETLINK_DROP_MEMBERSHIP
    for ring in self._records.rings:
        fcntl.ioctl(ring.descriptor, 0x2401)  # PERF_EVENT_IOC_DISABLE
processes.Processes.__init__ = be_deaf
"""
_STORED = """
    SELECT artifact_id, content FROM plexsphere.node_integrity_violation
    LEFT JOIN plexsphere.violation_detail ON violation_id = id AND part = 'who' WHERE domain_id = %s
"""
_COMMANDS = {"sed": "sed -i s/a/b/ {}", "tee": "tee {} </etc/issue", "cp": "cp /etc/issue {}", "chmod": "chmod 600 {}"}


class Login(NamedTuple):
    name: str
    user_id: int
    shell_user_id: int
    form: str  # of each command


LOGINS = (Login("with-sudo", 2001, 2001, "sudo {}"), Login("in-a-root-shell", 2002, 0, "{}"))


def run(bench: Bench) -> None:
    folder = bench.rig.folder.path / "watch"
    settings = {} if bench.scale == 1 else {"TAMPERLINE_NOTIFY_DELAY_SECONDS": "1"}
    with (
        _server(bench, folder / "tree") as tree,
        stack.running(folder / "stack", 0, settings) as running,
        fleet_of(running, 1) as fleet,
    ):
        access = (running.url, fleet.hosts[0]["token"], folder / "state")
        watching = partial(Watch, tree, *access, "--config", STARTING_POINT, before=_AS_THE_UNIT)
        scans = [_scan_seconds(tree, *access) for _ in range(1 + bench.scaled(3))][1:]
        with watching() as watch:
            daily = _at_rest(bench, watch)
            _beside_other_work(bench, watch, tree)
            _until_told(bench, watch, tree, fleet)
            _who(bench, tree, fleet)
            bench.amount("That `watch` after all of this: memory", _megabytes(watch), "MB", at_most=60)
        with watching(prelude=_HURRIED) as watch:
            hourly = _hourly_seconds(bench, watch)
    day = daily + 24 * hourly
    say(f"    in a day: the full scan {daily:.2f} s, all that the clock brings {24 * hourly:.2f} s")
    bench.ratio("A quiet day's CPU time: `watch` ÷ hourly scans", day, 24 * statistics.median(scans), "s", at_most=0.1)


@contextmanager
def _server(bench: Bench, tree: Path) -> Iterator[Path]:
    tree.parent.mkdir(parents=True)
    try:
        subprocess.run(["cp", "--archive", debian.upgrade().after, tree], check=True)
        for login in LOGINS:
            subprocess.run(["chroot", tree, "useradd", "--uid", str(login.user_id), login.name], check=True)
        (tree / "etc/sudoers.d/bench").write_text(f"{LOGINS[0].name} ALL = NOPASSWD: /usr/bin/*\n")
        (tree / "etc/hosts").write_text(f"127.0.0.1 localhost {os.uname().nodename}\n")
        (tree / "etc/bench").mkdir()
        for path in (*_files_to_write(bench), *_commands(bench)):
            (tree / path[1:]).write_text("a\n")
        os.sync()
        yield tree
    finally:
        shutil.rmtree(tree, ignore_errors=True)


def _files_to_write(bench: Bench) -> list[str]:
    return [f"/etc/bench/written-{number}" for number in range(bench.scaled(BURSTS) * WRITES_IN_A_BURST)]


def _commands(bench: Bench) -> dict[str, tuple[Login, str]]:
    """Each file, and who changes it with which program."""
    kinds = [(login, program) for program in _COMMANDS for login in LOGINS]
    return {f"/etc/bench/command-{number}": kinds[number % len(kinds)] for number in range(bench.scaled(COMMANDS))}


def _scan_seconds(tree: Path, url: str, key: str, state: Path) -> float:
    command = [process.COMMAND, "scan", "--root", tree, "--config", STARTING_POINT, "--interval", "1h"]
    variables = {"TAMPERLINE_URL": url, "TAMPERLINE_NODE_KEY": key, "XDG_STATE_HOME": str(state)}
    with subprocess.Popen(
        command, env=process.environment(variables), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as scan:
        _, status, usage = os.wait4(scan.pid, 0)
    if status:
        raise RuntimeError(f"a scan has ended with {os.waitstatus_to_exitcode(status)}")
    return usage.ru_utime + usage.ru_stime


def _await_idle(watch: Watch) -> None:
    watch.wait_for(lambda: not watch.process.children())


def _cpu_seconds(watch: Watch) -> float:
    """So far, with its passes, once the last of them has ended."""
    _await_idle(watch)
    own, times = Path(f"/proc/{watch.process.pid}/schedstat").read_text().split()[0], watch.process.cpu_times()
    return int(own) / 1e9 + times.children_user + times.children_system


def _megabytes(watch: Watch) -> float:
    _await_idle(watch)
    return watch.process.memory_info().rss / 1e6


def _at_rest(bench: Bench, watch: Watch) -> float:
    """Returns the CPU seconds of a full scan."""
    before = _cpu_seconds(watch)
    watch.scan_now()
    scanned = _cpu_seconds(watch)
    time.sleep(seconds := bench.scaled(IDLE_SECONDS))
    idle = (_cpu_seconds(watch) - scanned) / seconds
    bench.amount("An idle `watch` on a Debian server: memory", _megabytes(watch), "MB", at_most=60)
    bench.amount("That `watch`: its share of a core", idle * 100, "%", at_most=0.5)
    return scanned - before


def _hourly_seconds(bench: Bench, watch: Watch) -> float:
    """Of an hour's heartbeats, sweeps, checks of its own files and readings of process notices."""
    time.sleep(3600 / SPEED_UP / 2)  # past the start, and so that no sweep lies on the edge
    before, began = _cpu_seconds(watch), time.monotonic()
    time.sleep(bench.scaled(HOURS * 3600 // SPEED_UP))
    spent, seconds = _cpu_seconds(watch) - before, time.monotonic() - began
    return spent / (seconds * SPEED_UP / 3600)


def _beside_other_work(bench: Bench, watch: Watch, tree: Path) -> None:
    what = f"CPU time for {FILES_OUTSIDE:,} files that come and go outside the watched folders: `watch` ÷ their writer"
    bench.ratio(what, *_while_files_come_and_go(bench, watch, tree / "var/log"), "ms", at_most=0.01)
    spent, writing = _while_files_come_and_go(bench, watch, tree / "root")
    bench.figure("The same in a folder on the way to a watched path", f"{spent:,.0f} ÷ {writing:,.0f} ms")

    before = _cpu_seconds(watch)
    with _forking() as loops:
        time.sleep(bench.scaled(FORKING_SECONDS))
        forking = sum(sum(each.cpu_times()[:4]) for each in loops)
    what = "CPU time while all cores start commands: `watch` ÷ those commands"
    bench.ratio(what, _cpu_seconds(watch) - before, forking, "s", at_most=0.05)


def _while_files_come_and_go(bench: Bench, watch: Watch, folder: Path) -> tuple[float, float]:
    """The CPU milliseconds of the watch, and of their writer."""
    before, began = _cpu_seconds(watch), time.thread_time()
    for number in range(bench.scaled(FILES_OUTSIDE)):
        (file := folder / f"unwatched-{number}").write_bytes(b"a")
        file.unlink()
    writing = time.thread_time() - began
    return 1000 * (_cpu_seconds(watch) - before), 1000 * writing


@contextmanager
def _forking() -> Iterator[list[psutil.Popen]]:
    """Load of the kind that makes it hardest to tell who wrote."""
    with ExitStack() as running:
        loops = []
        for _ in os.sched_getaffinity(0):
            loops.append(running.enter_context(psutil.Popen(["sh", "-c", "while :; do /bin/true; done"])))
            running.callback(loops[-1].send_signal, signal.SIGKILL)
        yield loops


def _stored(fleet: Fleet) -> dict[str, dict[str, Any]]:
    """Who has changed each path."""
    return {path: json.loads(who or "{}") for path, who in fleet.db.execute(_STORED, (fleet.domain_id,))}


def _until_told(bench: Bench, watch: Watch, tree: Path, fleet: Fleet) -> None:
    since = time.time()
    (tree / "etc/sudoers.d/urgent").write_text("nobody ALL = /usr/bin/true\n")
    until(lambda: fleet.seconds_to_name(since, "/etc/sudoers.d/urgent") < math.inf, 120, pause=0.2)
    told_after = fleet.seconds_to_name(since, "/etc/sudoers.d/urgent")

    paths, delays = _files_to_write(bench), []
    for start in range(0, len(paths), WRITES_IN_A_BURST):
        _await_idle(watch)  # the first write of each finds it idle
        delays += _delays(tree, fleet, paths[start : start + WRITES_IN_A_BURST])
    bench.amount("From a write to the stored report, p95", timing.percentile(delays, 95), "s", at_most=2)
    bench.amount("From a write to an urgent message", told_after, "s", at_most=30)


def _delays(tree: Path, fleet: Fleet, paths: list[str]) -> Iterator[float]:
    written: dict[str, float] = {}
    for turn in count():
        if paths and not turn % 10:
            written[path := paths.pop()] = time.monotonic()
            (tree / path[1:]).write_text("b\n")
        time.sleep(0.02)
        for path in _stored(fleet).keys() & written:
            yield time.monotonic() - written.pop(path)
        if not (paths or written):
            return
        if turn > 3000:
            raise RuntimeError(f"never reported: {', '.join(written)}")


def _who(bench: Bench, tree: Path, fleet: Fleet) -> None:
    commands = _commands(bench)
    with _forking():
        if any([shell.wait() for shell in [_log_in(tree, login, commands) for login in LOGINS]]):  # noqa: C419
            raise RuntimeError("a command has failed")
    if not until(lambda: commands.keys() <= _stored(fleet).keys(), 60, pause=0.2):
        raise RuntimeError("not all commands were reported")
    stored, lacking, wrong = _stored(fleet), dict.fromkeys(("login", "user", "program"), 0), 0
    for path, (login, program) in commands.items():
        for name, right in {"login": login.name, "user": "root", "program": f"/usr/bin/{program}"}.items():
            lacking[name] += name not in stored[path]
            wrong += stored[path].get(name, right) != right
    shares = {name: 100 * number / len(commands) for name, number in lacking.items()}
    what = f"Of {COMMANDS} short commands under that load: reports without their login user"
    bench.amount(what, shares["login"], "%", at_most=5)
    bench.amount("Of those: wrong logins, users and programs", wrong, at_most=0)
    bench.figure(
        "Of those: reports without their user, and their program", "{user:g} %, {program:g} %".format(**shares)
    )


def _log_in(tree: Path, login: Login, commands: Mapping[str, tuple[Login, str]]) -> subprocess.Popen[bytes]:
    """A shell in the tree, without a network. It runs its commands back to back, and ends with the last."""
    lines = (login.form.format(_COMMANDS[name].format(path)) for path, (by, name) in commands.items() if by is login)
    enter = f'echo {login.user_id} > /proc/self/loginuid && exec chroot --userspec={login.shell_user_id} "$@"'
    command = ["unshare", "--net", "sh", "-c", enter, "sh", tree, "bash", "-ec", "\n".join(lines)]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, env={"PATH": "/usr/sbin:/usr/bin"})
