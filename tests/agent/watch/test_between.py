"""What happens between two looks, through the real command."""

import os
import subprocess

import pytest

pytestmark = pytest.mark.long
# A look comes only when the watch stops, however slowly the steps follow each other.
ONE_LOOK = """
from tamperline_agent.watch import touched
touched.QUIET_SECONDS = touched.LATEST_SECONDS = 3600
"""


def run(watched, script):
    """The listener gets time to read each line's work."""
    for line in script.strip().splitlines():
        subprocess.run(["sh", "-ec", f"{line}; sleep 0.15"], cwd=watched.root, check=True)


def start(watched, prelude=ONE_LOOK):
    return watched.start("--path", "/etc", "--path", "/usr/bin", prelude=prelude, before=("nice", "-n", "-10"))


def test_a_temporary_name_does_not_excuse_a_working_rule_and_real_temporary_files_are_silent(watched):
    watched.write("/etc/sudoers.d/ops", "/etc/cron.d/job", "/etc/apt/apt.conf.d/50x", "/usr/bin/tool")
    start(watched)
    script = """
        echo rule > etc/sudoers.d/#x#; echo rule > etc/sudoers.d/sedAb12Cd; echo rule > etc/apt/apt.conf.d/4913
        rm etc/sudoers.d/#x#; mv etc/sudoers.d/sedAb12Cd etc/sudoers.d/x~; mv etc/apt/apt.conf.d/4913 away
        rm etc/sudoers.d/x~
        touch etc/cron.d/4913; rm etc/cron.d/4913; sed -i s/absent/x/ etc/cron.d/job
        cp etc/cron.d/job etc/cron.d/tmpabcdefgh
        mv etc/cron.d/tmpabcdefgh etc/cron.d/job
    """
    run(watched, script)
    paths = "/etc/apt/apt.conf.d/4913", "/etc/sudoers.d/#x#", "/etc/sudoers.d/sedAb12Cd"
    assert watched.last_news() == [f"{change} {path}" for path in paths for change in ("added", "removed")]


def test_harmless_chmods_a_save_and_a_large_size_hide_no_rights(watched):
    watched.write("/etc/gshadow", "/etc/calm", "/usr/bin/saved")
    watched.write("/usr/bin/large", content="x" * (5 << 20))
    run(watched, "chmod 640 etc/*; chmod 755 usr/bin/*")
    start(watched)
    run(watched, "\n".join(f"chmod {each} etc/calm etc/gshadow" for each in (600, 640, 400, 440, 40, 0)))
    script = """
        chmod 644 etc/gshadow; sed -i s/absent/x/ usr/bin/saved
        chmod 4755 usr/bin/*; chmod 600 etc/*
        chmod 755 usr/bin/*; chmod 400 etc/*
        chmod 440 etc/*
        chmod 640 etc/*
    """
    run(watched, script)
    paths = "/etc/gshadow", "/usr/bin/large", "/usr/bin/saved"
    assert watched.last_news() == [f"attributes {path}" for path in paths for _ in range(2)]
    assert [row["observed_attributes"]["mode"] for row in watched.rows[::2]] == ["0644", "4755", "4755"]


def test_a_state_on_the_way_to_a_new_one_is_reported_if_it_has_something_of_its_own(watched):
    watched.write("/etc/sudoers", "/etc/crontab", "/usr/bin/tool", content="one\ntwo\n")
    watched.write("/etc/group", content="sudo:x:27:\n")
    start(watched)
    script = """
        echo evil >> etc/sudoers; sed -i s/one/1/ etc/crontab; sed -i 's/$/al/' etc/group; chmod u+s usr/bin/tool
        sed -i 's/evil/# evil/' etc/sudoers; sed -i s/two/2/ etc/crontab; sed -i 's/$/,bo/' etc/group
        echo three >> etc/crontab; chmod 600 usr/bin/tool; echo a > etc/sudoers.d
        echo b >> etc/sudoers.d
        chmod 440 etc/sudoers.d
    """
    run(watched, script)
    assert watched.last_news() == [
        *("modified /etc/crontab", "modified /etc/group", *["modified /etc/sudoers"] * 2, "added /etc/sudoers.d"),
        *["attributes /usr/bin/tool"] * 2,
    ]
    lines = [each["lines"]["changed"] for each in watched.sent if each["artifact_id"] == "/etc/sudoers"]
    assert [[line["text"] for line in each] for each in lines] == [["evil"], ["evil", "# evil"]]


def test_a_writer_signs_only_what_its_events_can_have_done(watched):
    acts = {"chmod": "chmod 644", "touch": "touch", "open": ": >>", "mode": "touch", "honest": "echo more >>"}
    watched.write("/usr/bin/tool", *(f"/etc/{name}" for name in acts))
    start(watched)
    run(watched, "for each in chmod touch open mode; do ln etc/$each $each; done")
    run(watched, "echo unheard | tee -a chmod touch open; chmod 666 mode")
    run(watched, "; ".join(f"{act} etc/{name}" for name, act in acts.items()))
    assert len(watched.last_news()) == len(acts)
    named = [each["artifact_id"] for each in watched.sent if "who" in each]
    assert named == ["/etc/honest"] * (os.geteuid() == 0)


def test_only_looks_that_report_make_a_writer_wait(watched):
    watched.write("/etc/a", "/etc/b", "/usr/bin/tool")
    start(watched, "from tamperline_agent.watch import touched; touched._wait = lambda looks: 3600 * looks")
    for path in ("/etc/b", "/usr/bin/tool"):  # each shows that the look at the touch is over
        watched.path("/etc/a").touch()
        watched.write(path, content="bad")
        assert watched.news(1) == [f"modified {path}"]
    watched.write("/etc/b", "/etc/a", content="worse")
    assert watched.news(1) == ["modified /etc/a"]
    assert watched.last_news() == ["modified /etc/b"]


@pytest.mark.parametrize("seconds", [3600, 2])
def test_a_removal_waits_for_the_same_to_come_back_unless_it_is_sensitive(watched, seconds):
    watched.write("/etc/ssl/gone", "/etc/ssl/back", "/etc/sudoers", "/usr/bin/tool")
    run(watched, "ln -s back etc/ssl/link; ln -s back etc/ssl/other")
    start(watched, f"from tamperline_agent.watch import look; look.REMOVAL_SECONDS = {seconds}")
    if seconds < 3600:
        run(watched, "rm etc/ssl/gone")
        assert watched.news(1) == ["removed /etc/ssl/gone"]
        return
    run(watched, "rm -r etc/ssl etc/sudoers")
    assert watched.news(1) == ["removed /etc/sudoers"]
    run(watched, "mkdir etc/ssl; cd etc/ssl; echo good > back; ln -s back link; ln -s evil other")
    assert watched.last_news() == ["removed /etc/ssl/gone", "modified /etc/ssl/other"]
