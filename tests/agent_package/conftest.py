import os
import shutil
import subprocess

import pytest

from tests.agent_package.machine import Machine
from tests.docs.pages import ROOT
from tests.support import debian


def make_agent(folder):
    done = subprocess.run(["make", "-C", ROOT, "agent", f"ARGS=--into {folder}"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return {path.suffix: path for path in folder.iterdir()}


@pytest.fixture(scope="session")
def packages(tmp_path_factory):
    if not (shutil.which("dpkg-deb") and shutil.which("rpmbuild")) and not os.environ.get("CI"):
        pytest.skip("building the agent's packages needs dpkg-deb and rpmbuild")
    return make_agent(tmp_path_factory.mktemp("dist"))


@pytest.fixture
def machine(tmp_path):
    why = debian.why_unavailable() or (not shutil.which("systemd-nspawn") and "booting a tree needs systemd-nspawn")
    if why and not os.environ.get("CI"):
        pytest.skip(why)
    machine = Machine(debian.upgrade().after, tmp_path / "tree")
    machine.become("web-1")
    yield machine
    machine.discard()
