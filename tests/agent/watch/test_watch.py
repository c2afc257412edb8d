"""The real command, on a tree, against the handlers."""

import pytest

pytestmark = pytest.mark.long


def test_each_kind_of_change_is_reported_as_it_happens(watched):
    watched.write("/etc/edited", "/etc/opened", "/etc/old/file", "/etc/gone")
    watched.start("--path", "/etc", "--exclude", "*.log")
    watched.write("/etc/edited", "/etc/new/deep/file", "/etc/noise.log", "/var/elsewhere", content="bad\n")
    watched.path("/etc/opened").chmod(0o666)
    watched.path("/etc/gone").unlink()
    watched.path("/etc/old").rename(watched.path("/var/old"))
    assert watched.news(8) == [
        "modified /etc/edited",
        "removed /etc/gone",
        "added /etc/new",
        "added /etc/new/deep",
        "added /etc/new/deep/file",
        "removed /etc/old",
        "removed /etc/old/file",
        "attributes /etc/opened",
    ]
    assert {row["detected_by"] for row in watched.rows} == {"inotify"}
    watched.watch.scan_now()
    assert watched.last_news() == []
