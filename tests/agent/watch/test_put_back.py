from hashlib import sha256

import pytest

from tamperline.watching.scope import Area
from tamperline.watching.watch import PATH
from tamperline_agent.scan.entry import PLAIN_FILE, PLAIN_MARK, decode
from tamperline_agent.scan.walk import Sighting
from tamperline_agent.watch import put_back, temporary
from tamperline_agent.watch.touch import Glimpse, Touch


def file(content="good", mode=0o644, owner=0):
    return PLAIN_FILE.pack(PLAIN_MARK, 0o100000 | mode, owner, 0, sha256(content.encode()).digest())


def steps(path, stored, *states, is_unseen=False):
    glimpses = tuple(Glimpse(each, None, {"user_id": number}) for number, each in enumerate(states))
    same = Sighting(PATH, path.encode(), path.encode(), stored, stored, 0, 0, (Area(b""),))
    return put_back.there_and_back(same, Touch(same.path, 0, None, glimpses=glimpses, has_unseen_state=is_unseen))


def changes(*arguments, **options):
    return [comparison.violation["change"] for _, comparison, *_ in steps(*arguments, **options)]


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        (file("bad"), ["modified"] * 2),
        (file(mode=0o4644), ["attributes"] * 2),
        (file(mode=0o666), ["attributes"] * 2),
        (file(owner=1000), ["attributes"] * 2),
        (file(mode=0o600), []),
        (file(), []),
        (None, []),
    ],
)
def test_other_content_or_more_rights_between_are_reported(between, expected):
    assert changes("/etc/hosts", file(), between, file()) == expected


def test_each_step_has_its_writer_and_the_last_ends_where_the_baseline_is():
    found = steps("/etc/hosts", file(), file("a"), file("b"), file())
    assert [(each.record, who["user_id"]) for _, each, who, _ in found] == [(file("a"), 0), (file("b"), 1), (file(), 2)]
    many = steps("/etc/hosts", file(), *(file(str(number)) for number in range(9)))
    assert (len(many), many[-1][1].record, many[-1][2]) == (put_back.MOST_STATES + 1, file(), None)


def test_a_state_that_nobody_saw_is_reported():
    assert changes("/usr/bin/perl", file(), is_unseen=True) == ["unreadable", "modified"]
    assert changes("/etc/sudoers.d/x", None, None, is_unseen=True) == ["unreadable", "removed"]
    assert changes("/etc/sudoers.d/sedA1b2C3", None, None, is_unseen=True) == ["unreadable", "removed"]
    assert changes("/etc/sudoers.d/x.tmp", None, None, is_unseen=True) == []


@pytest.mark.parametrize(
    ("path", "mode"),
    [
        *((each, 0o644) for each in ("/etc/ld.so.preload", "/etc/cron.d/x", "/etc/profile.d/x.sh", "/usr/lib/x.so")),
        ("/etc/systemd/system/x.service", 0o644),
        *((f"/etc/sudoers.d/{each}", 0o440) for each in ("#x#", "sedA1b2C3", "4913", "x+", "x;65a1b2c3")),
        *((f"/etc/{each}", 0o644) for each in ("cron.d/x.tmp", "apt/apt.conf.d/4913", "logrotate.d/#x#")),
        *((each, 0o755) for each in ("/etc/update-motd.d/tmpabcdefgh", "/usr/bin/x.new")),
        ("/opt/app/.hidden", 0o755),
        ("/usr/bin/sedA1b2C3", 0o4755),
    ],
)
def test_a_short_lived_program_or_sensitive_file_is_reported(path, mode):
    assert changes(path, None, file(mode=mode), None) == ["added", "removed"]


@pytest.mark.parametrize(
    "path",
    [
        *(f"/etc/sudoers.d/{each}" for each in ("x~", ".x.swp", "x.tmp", ".ansible_tmpabcx")),
        *("/etc/sudoers.tmp", "/etc/passwd+", "/etc/subuid.123", "/etc/nshadow", "/var/spool/cron/crontabs/tmp.abcdef"),
        *("/usr/bin/x.dpkg-new", "/usr/bin/.x.abcdef", "/etc/ssh/sshd_config.d/#x.conf#", "/etc/cron.d/#x#"),
        *("/etc/profile.d/x.sh.tmp", "/etc/systemd/system/sedA1b2C3", "/etc/apt/apt.conf.d/x.tmp"),
    ],
)
def test_the_temporary_files_of_tools_are_not(path):
    assert changes(path, None, file(mode=0o755), None) == []


def test_a_short_lived_file_of_data_is_not():
    assert changes("/opt/app/report", None, file(), None) == []


def test_only_an_editors_plain_file_may_stay_for_long():
    def grace(name, mode=0o644):
        return temporary.grace_seconds(b"/etc/cron.daily/" + name, decode(file(mode=mode)).attributes)

    assert [grace(b".x.swp"), grace(b".x.swp", 0o755), grace(b"x~"), grace(b"x")] == [3600, 5, 5, 0]
    assert temporary.grace_seconds(b"/etc/sudoers.tmp", decode(file(mode=0o700)).attributes) == 3600
