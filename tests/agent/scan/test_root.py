"""--root: a tree is scanned as it is seen from inside, and nothing leads out of it."""

from pathlib import Path

import pytest

from tamperline.scans.findings import NARROWED
from tamperline_agent.scan import mounts
from tests.agent import trees


def test_a_tree_is_reported_by_its_own_paths_and_another_can_take_its_place(host):
    host.write("old/srv/a", "old/srv/b", "new/srv/a")
    host.write("new/srv/b", content="bad")
    for root in ("old", "new"):
        host.key(f"{root}/keys/ssh_host_ed25519_key", "", ".pub")
    assert host.scan("--root", "old", "--path", "/srv", "--host-key", "/keys") == []

    host.write("old/srv/c")
    assert host.scan() == ["added /srv/c"]
    assert host.scan("--root", "new", exits=5, raises=[NARROWED]) == [
        *("modified /keys/ssh_host_ed25519_key", "modified /srv/b", "removed /srv/c")
    ]
    assert f"now scanning {host.root}/new in place of {host.root}/old" in host.ran.err


@pytest.mark.long
@pytest.mark.parametrize("option", ["--path", "--binary", "--hooks"])
@pytest.mark.parametrize("way", ["full", "up"])
def test_a_link_leads_to_the_trees_own_file_and_never_out(host, option, way):
    outside, inside = host.root / "data", Path(f"tree{host.root}/data")
    host.write(outside / "f", inside / "f")
    Path("tree/link").symlink_to(outside if way == "full" else f"{'../' * 30}{outside}")
    host.scan("--root", "tree", option, "/link/f" if option == "--binary" else "/link")

    host.write(outside / "f", content="bad")
    assert host.scan() == []
    host.write(inside / "f", content="bad")
    assert host.scan() == ["modified data/f" if option == "--path" else "modified /link/f"]


@pytest.mark.long
def test_mounts_and_the_scans_own_files_are_known_by_their_paths_inside(host, monkeypatch):
    host.write("tree/share/f", "tree/srv/f", "tree/proc/f", "tree/state/other")
    host.write("table", content=f"1 1 0:1 / {host.root}/tree/share rw - nfs x rw\n2 1 0:2 / /srv rw - nfs x rw\n")
    monkeypatch.setattr(mounts, "TABLE", host.root / "table")
    options = ("--baseline", "tree/state/baseline")

    assert host.scan(*options, "--root", "tree", "--path", "/", exits=5) == ["unreadable /share"]
    host.write("tree/srv/f", "tree/proc/f", content="bad")
    assert host.scan(*options) == ["modified /srv/f"]


@pytest.mark.long
def test_a_missing_root_and_a_path_from_the_current_folder_are_refused(host):
    host.write("tree/srv/f")
    host.scan("--root", "tree", "--path", "/srv")

    for wrong in (("--path", "srv"), ("--exclude", "./srv")):
        host.scan(*wrong, exits=2)
        assert "must be a full path" in host.ran.err
    Path("tree").rename("moved")
    assert host.scan(exits=2) == []
    assert f"the root {host.root}/tree is missing" in host.ran.err
    assert host.scan("--root", "moved", raises=[NARROWED]) == []


@pytest.mark.long
def test_a_link_to_this_machines_package_database_leads_nowhere(tmp_path):
    (tmp_path / "tree/var/lib").mkdir(parents=True)
    (tmp_path / "tree/etc").mkdir()
    (tmp_path / "outside").mkdir()
    (tmp_path / "outside/status").write_text(
        "Package: a\nStatus: install ok installed\nArchitecture: all\nVersion: 1\n"
    )
    (tmp_path / "outside/info").mkdir()
    (tmp_path / "outside/info/a.list").write_text("/etc/a\n")
    (tmp_path / "tree/var/lib/dpkg").symlink_to(tmp_path / "outside")
    assert trees.scan(tmp_path / "tree", tmp_path / "baseline").inventory.installed == ()

    (inside := Path(f"{tmp_path}/tree{tmp_path}")).mkdir(parents=True)
    (tmp_path / "outside").rename(inside / "outside")
    assert len(trees.scan(tmp_path / "tree", tmp_path / "baseline").inventory.installed) == 1
