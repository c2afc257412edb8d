"""The rules of who made a change, on made-up notices."""

import os

import pytest

from tamperline_agent.watch import process_table
from tamperline_agent.watch.process_names import Names
from tamperline_agent.watch.process_notices import EXEC, EXIT, FORK, UID
from tamperline_agent.watch.process_records import FORKED, LOADING, MAPPED, MappedFile, Record
from tamperline_agent.watch.process_table import Login, Reading, Table, during
from tamperline_agent.watch.processes import common

SHELL, ALICE, BOB = 10, Login(1000, 7), Login(1001, 8)


class Host:
    """Each step takes a second. It starts with a shell of Alice's that was already running."""

    def __init__(self):
        self.table, self.now = Table(0), 0
        self.read(SHELL, ALICE, "bash", 1000)

    def notice(self, kind, *numbers):
        self.now += 1
        self.table.apply_notice((self.now, kind, *numbers))

    def fork(self, parent, pid, *, creator=None, recorded=True):
        self.notice(FORK, parent, parent, pid, pid)
        if recorded:
            self.table.apply_record(Record(self.now, FORKED, pid, creator or parent))

    def map(self, pid, path, inode=1):
        self.table.apply_record(Record(self.now, MAPPED, pid, file=MappedFile(path.encode(), 1, inode)))

    def run(self, pid, program, *, recorded=True):
        if recorded:
            self.table.apply_record(Record(self.now, LOADING, pid))
            self.map(pid, "[stack]", inode=0), self.map(pid, program), self.map(pid, "ld.so")
        self.notice(EXEC, pid, pid, 0, 0)

    def become(self, pid, user, thread=None):
        self.notice(UID, thread or pid, pid, 1000, user)

    def end(self, pid):
        self.notice(EXIT, pid, pid, 0, 0)

    def reading(self, pid, login, name=None, user=None):
        process = self.table.get(pid)
        self.now += 1
        return process, Reading(self.now, login, process.programs[-1][1], process.users[-1][1], name, user)

    def read(self, *said):
        self.table.apply_reading(*self.reading(*said))

    def programs(self, pid, since):
        values = (fact.value for fact in during(self.table.get(pid).programs, since, self.now))
        return [each.path.decode() if isinstance(each, MappedFile) else each for each in values]

    def users(self, pid, since):
        return [fact.value for fact in during(self.table.get(pid).users, since, self.now)]

    def login(self, pid):
        return self.table.login_of(self.table.get(pid), self.now)


@pytest.fixture
def host():
    return Host()


def test_a_command_under_sudo_that_is_gone_has_its_program_its_user_and_the_login(host):
    host.fork(SHELL, 11), host.become(11, 0), host.run(11, "sudo"), host.fork(11, 12), host.run(12, "sed")
    written = host.now
    host.end(12), host.end(11)
    assert (host.programs(12, written), host.users(12, written), host.login(12)) == (["sed"], [0], ALICE)


def test_all_that_a_process_ran_while_the_event_may_have_happened_counts(host):
    host.fork(SHELL, 11)
    since = host.now
    host.run(11, "ls"), host.become(11, 0)
    assert (host.programs(11, since), host.users(11, since)) == (["bash", "ls"], [1000, 0])


def test_a_pid_that_two_processes_had_since_then_has_no_writer(host):
    host.fork(SHELL, 11)
    since = host.now
    host.end(11), host.fork(SHELL, 11)
    assert host.table.writer(11, since) is None
    assert host.table.writer(11, host.now).born == host.now


def test_a_child_is_a_copy_of_its_creator_even_if_that_gave_it_another_parent(host):
    host.read(9, BOB, "sshd", 0)
    host.fork(9, 11, creator=SHELL)
    assert (host.programs(11, host.now), host.users(11, host.now), host.login(11)) == (["bash"], [1000], ALICE)


def test_without_records_only_the_login_is_inherited_and_only_by_one_step(host):
    host.fork(SHELL, 11, recorded=False), host.run(11, "sudo", recorded=False), host.fork(11, 12, recorded=False)
    assert (host.programs(11, 0), host.users(11, 0)) == ([None, None], [None])
    assert (host.login(11), host.login(12)) == (ALICE, None)
    assert host.table.lacks_records


def test_after_lost_records_the_loader_is_not_taken_for_the_program(host):
    host.table.apply_record(Record(host.now, LOADING, SHELL))
    host.now = host.table.recorded_since = host.now + 1
    host.map(SHELL, "ld.so"), host.run(SHELL, "sed", recorded=False)
    assert host.programs(SHELL, host.now) == [None]


def test_no_login_is_inherited_through_a_program_that_opens_logins(host):
    host.fork(SHELL, 11), host.run(11, "sshd"), host.map(11, "/usr/lib/security/pam_loginuid.so"), host.fork(11, 12)
    assert host.login(12) is None
    host.read(11, BOB)
    assert host.login(12) == BOB


def test_a_login_that_was_read_before_a_new_one_could_be_opened_does_not_count(host):
    host.fork(SHELL, 11), host.read(11, ALICE), host.map(11, "/usr/lib/security/pam_loginuid.so"), host.fork(11, 12)
    assert host.login(12) is None


def test_a_parent_that_has_changed_its_login_says_nothing_of_its_earlier_children(host):
    host.fork(SHELL, 11), host.read(SHELL, BOB), host.fork(SHELL, 12)
    assert (host.login(11), host.login(12)) == (None, BOB)


def test_what_is_learnt_of_a_parent_holds_for_the_copies_that_it_made(host):
    host.fork(20, 21), host.end(21), host.read(20, None, "cron", 0)
    assert (host.programs(21, 0), host.users(21, 0)) == (["cron"], [0])


def test_a_reading_counts_for_nothing_that_changed_meanwhile(host):
    reading = host.reading(20, BOB, "ls", 0)
    host.run(20, "ls"), host.become(20, 0), host.table.apply_reading(*reading)
    assert (host.programs(20, 0), host.users(20, 0)) == ([None, "ls"], [None, 0])
    reading = host.reading(21, BOB)
    host.end(21), host.fork(SHELL, 21), host.table.apply_reading(*reading)
    assert host.login(21) == ALICE


def test_threads_of_several_users_pass_on_no_user(host):
    host.become(SHELL, 33, thread=99), host.fork(SHELL, 11), host.run(SHELL, "sed")
    assert host.users(11, host.now) == host.users(SHELL, host.now) == [None]


def test_a_line_of_processes_that_each_fork_and_end_keeps_the_table_small(host, monkeypatch):
    monkeypatch.setattr(process_table, "MAX_ENDED", 5)
    for pid in range(SHELL, SHELL + 50):
        host.fork(pid, pid + 1), host.end(pid)
    process, ancestors = host.table.get(SHELL + 50), 0
    while process := process.parent:
        ancestors += 1
    assert (len(host.table.by_pid), ancestors) == (6, 6)
    assert host.table.writer(SHELL + 50, 20) is None  # others that had this pid then would be forgotten


def test_too_many_processes_or_states_are_forgotten_and_not_guessed(host, monkeypatch):
    for _ in range(20):
        host.become(SHELL, 0)
    assert host.users(SHELL, 0) == [None, *[0] * process_table.MAX_STATES]
    monkeypatch.setattr(process_table, "MAX_PROCESSES", 10)
    since = host.now
    for pid in range(100, 130):
        host.fork(SHELL, pid)
    assert len(host.table.by_pid) <= 10
    assert host.table.writer(SHELL, since) is None


def test_of_several_writers_only_what_they_share_is_certain():
    login = {"login_id": 1000, "login": "alice", "session": 7}
    sed = {**login, "program": "/usr/bin/sed", "parents": ["/usr/bin/bash"], "changed_at": "2027-01-01T00:00:02Z"}
    tee = {**login, "program": "/usr/bin/tee", "parents": ["/usr/bin/sudo"], "changed_at": "2027-01-01T00:00:01Z"}
    assert common([sed]) == sed
    assert common([sed, tee]) == {**login, "changed_at": sed["changed_at"]}
    assert common([sed, None]) is common([]) is common([sed, {"user_id": 0, "changed_at": sed["changed_at"]}]) is None


def test_an_account_has_its_first_name_in_the_roots_own_list(tmp_path):
    names, passwd = Names(bytes(tmp_path)), tmp_path / "etc/passwd"
    assert names.account(0) is None
    passwd.parent.mkdir()
    passwd.write_bytes(b"#old:x:0:0::/:\nadmin:x:0:0::/:\ntoor:x:0:0::/:\nj\xf6rg:x:1000:0::/:\n")
    assert [names.account(each) for each in (0, 1000, 1)] == ["admin", "j\\xf6rg", None]
    passwd.write_bytes(b"root:x:0:0::/:\n")
    assert names.account(0) == "root"
    passwd.unlink()
    os.mkfifo(passwd)
    assert names.account(0) is None


def test_a_program_has_a_plain_name_only_if_it_is_the_file_at_that_path(tmp_path):
    names, tool, other = Names(bytes(tmp_path)), tmp_path / "tool", tmp_path / "other"
    tool.write_text("a"), other.write_text("b"), (tmp_path / "link").symlink_to("tool")
    device, inode = tool.stat().st_dev, tool.stat().st_ino
    assert names.program(MappedFile(b"/tool", device, inode)) == "/tool"
    assert names.program(MappedFile(bytes(tool), device, inode)) == "/tool"
    assert names.program(MappedFile(b"/tool", device + 1, inode)) == "/tool (unverified)"
    for path in ("/other", "/link", "/gone"):
        assert names.program(MappedFile(path.encode(), device, inode)) == f"{path} (unverified)"
    assert len(names.program(MappedFile(b"/\xff" * 2000, device, inode))) == 1024
