"""What the starting configuration leaves out, and what it no longer can hide."""

import os
import shutil
import subprocess

import pytest

from tamperline.watching.watch import PATH, Watch
from tests.agent import trees
from tests.support.repositories import DpkgTree, Spec, build_deb

EXCLUDED = """
    /etc/x~ /etc/.x.swp /etc/ssh/.x.swo /etc/resolv.conf.1 /etc/passwd- /etc/mtab /usr/.updated /etc/lvm/archive/x.vg
    /etc/.git/objects/ab/cd /etc/.git/index /root/.ssh/known_hosts.old
""".split()  # noqa: SIM905


class Tree:
    def __init__(self, scratch):
        self.root, self._baseline = scratch / "tree", scratch / "baseline"

    def __truediv__(self, path):
        return self.root / path.lstrip("/")

    def write(self, *paths, mode=0o644, content="x"):
        for file in map(self.__truediv__, paths):
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(content)
            file.chmod(mode)

    def scan(self, **options):
        self.sent = trees.scan(self.root, self._baseline, **options)
        return sorted(f"{each['change']} {each['artifact_id']}" for each in self.sent.violations)


@pytest.fixture
def tree(tmp_path):
    return Tree(tmp_path)


@pytest.mark.parametrize("mode", [0o4755, *(pytest.param(mode, marks=pytest.mark.long) for mode in (0o700, 0o2644))])
def test_an_excluded_name_hides_a_plain_file_and_no_program(tree, mode):
    tree.write("/etc/ssh/a", "/etc/lvm/a", "/etc/.git/objects/pack/a", "/usr/a", "/root/.ssh/a")
    tree.scan()
    tree.write(*EXCLUDED)
    (tree / "/etc/resolv.conf").symlink_to("/run/resolv.conf")
    assert tree.scan() == []

    hidden = [*EXCLUDED, "/usr/__pycache__/a.cpython-311.pyc", "/usr/__pycache__/sh"]
    tree.write(*hidden, mode=mode)
    tree.write("/etc/folder~/a")
    os.mkfifo(tree / "/etc/fifo~")

    assert tree.scan() == sorted(f"added {each}" for each in (*hidden, "/etc/folder~", "/etc/folder~/a", "/etc/fifo~"))
    (tree / "/etc/x~").unlink()
    assert tree.scan() == ["removed /etc/x~"]


@pytest.mark.long
def test_adding_and_undoing_an_exclusion_of_plain_files_is_quiet_and_loses_no_change(tree):
    plain, whole = ({"watches": [Watch(PATH, "/srv", exclude)]} for exclude in (("plain:*.log",), ()))
    tree.write("/srv/old.log")
    tree.scan(**plain)
    assert tree.scan(**whole) == []

    tree.write("/srv/old.log", "/srv/new.log", content="changed")
    assert tree.scan(**plain) == []
    assert tree.scan(**whole) == ["added /srv/new.log", "modified /srv/old.log"]


@pytest.mark.long
def test_a_plain_file_that_is_left_out_is_not_missing_from_its_package(tree, tmp_path):
    DpkgTree(tree.root).install(build_deb(Spec("a", files={"/etc/a~": "a", "/etc/a": "a"}), tmp_path / "packages"))
    tree.scan()

    assert [each.path for each in tree.sent.files(*tree.sent.inventory.installed[0].lists)] == ["/etc", "/etc/a"]


@pytest.mark.long
def test_gits_commits_are_quiet_and_its_hooks_and_configuration_are_not(tree):
    def git(*arguments):
        who = ("-c", "user.name=root", "-c", "user.email=root@host.example")
        subprocess.run(["git", *who, *arguments], cwd=tree / "/etc", env={"PATH": os.defpath}, check=True)

    tree.write("/etc/a")
    for arguments in (("init", "-q"), ("add", "a"), ("commit", "-qm", "first")):
        git(*arguments)
    tree.scan()
    for arguments in (("commit", "-qm", "second", "--allow-empty"), ("tag", "a/b"), ("reset", "-q"), ("gc", "-q")):
        git(*arguments)
    assert tree.scan() == []

    tree.write("/etc/.git/hooks/post-commit", mode=0o755)
    git("config", "core.hooksPath", "/nowhere")
    assert tree.scan() == ["added /etc/.git/hooks/post-commit", "modified /etc/.git/config"]


@pytest.mark.long
def test_a_host_with_a_baseline_takes_the_newly_watched_files_as_they_are(tree, tmp_path):
    DpkgTree(tree.root).install(build_deb(Spec("a", scripts={"postinst": "true"}), tmp_path / "packages"))
    tree.write("/etc/.git/hooks/pre-commit", "/etc/rc.local~", mode=0o755)
    tree.write("/etc/.git/config", "/usr/__pycache__/gone.cpython-311.pyc")
    earlier = tmp_path / "scan.toml"
    earlier.write_text('paths = ["/etc", "/usr"]\nexclude = ["/etc/.git", "/etc/*~", "__pycache__/.", "*.pyc"]')
    tree.scan(config=str(earlier))
    shutil.copy(trees.STARTING_POINT, earlier)

    assert (tree.scan(config=str(earlier)), tree.sent.result.adopted) == ([], 5)
