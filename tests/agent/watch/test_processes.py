"""Real processes, and the real kernel's notices of them. Each writer is gone before anyone asks."""

import errno
import os
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest

from tamperline_agent.watch import process_notices, process_records, processes
from tamperline_agent.watch.processes import Processes

pytestmark = pytest.mark.skipif(os.geteuid() != 0 and not os.environ.get("CI"), reason="only root gets such notices")
CAT, SH = (os.path.realpath(shutil.which(each)) for each in ("cat", "sh"))
PYTHON = os.path.realpath(sys.executable)


@pytest.fixture
def known():
    with closing(Processes(b"")) as opened:
        assert opened.limitation is None
        yield opened


def who_echoes(known, command, meanwhile=lambda: None):
    """In a login of user 1, `command` prints a pid and then copies its input, as `cat` does. That is its write."""
    script = f"echo 1 > /proc/self/loginuid; {command}; echo gone; read line"
    with subprocess.Popen(["sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as shell:
        pid = int(shell.stdout.readline())
        shell.stdin.write(b"\n"), shell.stdout.readline()
        written = time.monotonic()
        meanwhile()
        os.kill(pid, signal.SIGKILL)
        assert shell.stdout.readline() == b"gone\n"
        return known.who(pid, written, written)


def python(code):
    return f"{sys.executable} -S -c 'import ctypes, os; print(os.getpid(), flush=True); {code}'"


def test_a_command_that_is_gone_is_known_in_full_but_for_its_arguments(known):
    who = who_echoes(known, "setpriv --reuid=2 sh -c 'echo $$; exec cat - /secret'")
    assert who.pop("parents")[:2] == [SH, PYTHON]
    assert who.pop("session") > 0
    assert who.pop("changed_at").endswith("Z")
    assert who == {"program": CAT, "user_id": 2, "user": "bin", "login_id": 1, "login": "daemon"}


def test_a_process_cannot_rename_its_program(known):
    assert (
        who_echoes(known, python('ctypes.CDLL(None).prctl(15, b"dpkg"); print(input(), flush=True); input()'))[
            "program"
        ]
        == PYTHON
    )


def test_a_program_in_memory_is_called_so(known):
    code = f'file = os.memfd_create("dpkg"); os.write(file, open("{CAT}", "rb").read()); os.execve(file, ["cat"], {{}})'
    assert who_echoes(known, python(code))["program"] == "/memfd:dpkg (deleted)"


def test_a_program_in_another_namespace_does_not_pass_for_the_hosts(known, tmp_path):
    (tool := tmp_path / "tool").write_text("the host's")
    command = f"unshare --mount sh -c 'mount --bind {CAT} {tool}; echo $$; exec {tool}'"
    assert who_echoes(known, command)["program"] == f"{tool} (unverified)"


def test_a_process_that_was_there_before_is_read_from_proc():
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as cat:
        cat.stdin.write(b"\n"), cat.stdout.readline()
        earlier = time.monotonic()
        with closing(Processes(b"")) as known:
            who = known.who(cat.pid, time.monotonic(), time.monotonic())
            assert (who["program"], who["parents"][0], who["user"]) == (CAT, PYTHON, "root")
            assert known.who(cat.pid, earlier, time.monotonic()) is None


@pytest.mark.parametrize(("limit", "value"), [("MAX_KEPT", 20), ("_BUFFER", 1)])
def test_nothing_is_said_of_a_time_whose_notices_are_lost(monkeypatch, limit, value):
    monkeypatch.setattr(process_notices, limit, value)
    with closing(Processes(b"")) as known:
        flood = ["sh", "-c", "for each in $(seq 20); do (:); done"]
        assert who_echoes(known, "sh -c 'echo $$; exec cat'", lambda: subprocess.run(flood, check=True)) is None


@pytest.mark.parametrize(("source", "kept"), [("Records", {"program", "user", "login"}), ("Notices", {"login"})])
def test_without_a_source_it_says_so_and_still_reads_a_living_writer(monkeypatch, source, kept):
    def refuse():
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(processes, source, refuse)
    monkeypatch.setattr(processes, "_PID_SECONDS", 60)
    command = ["sh", "-c", "echo 1 > /proc/self/loginuid; exec cat"]
    with (
        closing(Processes(b"")) as known,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as cat,
    ):
        cat.stdin.write(b"\n"), cat.stdout.readline()
        assert "Operation not permitted" in known.limitation
        assert known.who(cat.pid, time.monotonic(), time.monotonic()).keys() & {"program", "user", "login"} == kept


@pytest.mark.long
def test_no_single_fork_wakes_the_listener_but_a_rush_does_and_shortens_its_rest(known):
    assert known._notices.socket.fileno() not in known.descriptors()
    with subprocess.Popen(["sh", "-c", "while :; do /bin/true; done"]) as rush:
        ready = select.select(known.descriptors(), [], [], 30)[0]
        rush.kill()
    assert ready
    known.drain()
    assert known.deadline() - time.monotonic() < processes.LONGEST_REST


def test_a_flood_of_records_is_left_to_the_clock_and_spares_the_login(known, monkeypatch):
    def flood():
        monkeypatch.setattr(process_records, "_LONGEST", 1 << 30)  # a real one would reach the other tests too
        monkeypatch.setattr(processes, "_NOTICES_IN_A_REST", 0.01)  # however long the command took to start
        known.drain()
        assert known.descriptors() == []

    who = who_echoes(known, "sh -c 'echo $$; exec cat'", flood)
    assert (who["login"], who.get("program")) == ("daemon", None)


def test_a_job_that_outlives_its_login_still_has_it(known):
    known._drained_at -= 3600  # a quiet hour
    command = ["sh", "-c", "echo 1 > /proc/self/loginuid; echo; read line; exec true"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        known.drain()
        written = time.monotonic()
    assert known.who(job.pid, written, written)["login"] == "daemon"


@pytest.mark.long
def test_only_an_unbroken_wait_tells_when_it_ended(known):
    with known.asleep():
        time.sleep(0.01), time.sleep(0.01)
    assert known.woke_at < 0
    began = time.monotonic()
    with known.asleep():
        time.sleep(0.2)
    assert began < known.woke_at < time.monotonic()


def test_a_forked_child_can_close_its_copy(known):
    if (child := os.fork()) == 0:
        known.close()
        os._exit("perf_event" in Path("/proc/self/maps").read_text())
    assert os.waitpid(child, 0)[1] == 0
    assert who_echoes(known, "sh -c 'echo $$; exec cat'")["program"] == CAT
