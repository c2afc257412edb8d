"""What `make agent` builds"""

import subprocess

import pytest

from agent.packaging import build
from tamperline import VERSION
from tests.agent_package.conftest import make_agent
from tests.docs.pages import ROOT

CODE = "/usr/lib/tamperline-agent"


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_an_agent_that_is_too_large_ends_the_build(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(14_900_000)
        assert 14_900_000 <= build.installed_bytes(tmp_path) < 15_000_000
        file.truncate(15_000_001)

    with pytest.raises(SystemExit, match="may take 15 MB"):
        build.installed_bytes(tmp_path)


def test_the_package_carries_the_versions_that_the_other_tests_run():
    ours, tested = (set((ROOT / f"requirements/{name}.txt").read_text().split()) for name in ("agent", "dev"))

    assert [pin.partition("==")[0] for pin in ours - tested if "==" in pin] == ["typer"]


@pytest.mark.long
def test_a_second_build_gives_the_same_bytes(packages, tmp_path):
    again = make_agent(tmp_path)

    assert [kind for kind in (".deb", ".rpm") if again[kind].read_bytes() != packages[kind].read_bytes()] == []


@pytest.mark.long
def test_it_is_the_agent_alone_and_takes_code_from_nowhere_else(packages, machine):
    machine.install(packages[".deb"])
    for folder in ("/srv/here", "/usr/lib/python3/dist-packages", "/root/.local/lib/python3.11/site-packages"):
        for name in ("sitecustomize", "usercustomize", "typer", "rich", "tamperline", "json"):
            machine.write(f"{folder}/{name}.py", "raise SystemExit('not ours')")
    hostile = ("env", "--chdir=/srv/here", "HOME=/root", "PYTHONPATH=/srv/here", "PYTHONHOME=/srv/here")

    assert machine.run(*hostile, "tamperline-agent", "--version") == f"{VERSION}\n"
    for command in ("watch", "scan", "enrol", "report", "leave"):
        assert f"Usage: tamperline-agent {command}" in machine.run(*hostile, "tamperline-agent", command, "--help")
    assert "No such command" in machine.run("tamperline-agent", "nodes", exits=2)
    assert "/etc/tamperline/agent.conf is missing" in machine.run("tamperline-agent", "scan", exits=2)
    files = machine.run("dpkg", "--listfiles", "tamperline-agent").split()
    foreign = (f"{CODE}/tamperline_cli/", f"{CODE}/tamperline/db", f"{CODE}/tamperline/api", "/etc", "/usr/lib/python")
    assert [name for name in files if name.endswith((".so", "/bin/tamperline")) or name.startswith(foreign)] == []
    licences = machine.path("/usr/share/doc/tamperline-agent/copyright").read_text()
    assert licences.count("== This package includes") == (ROOT / "requirements/agent.txt").read_text().count("==")


@pytest.mark.long
def test_rpm_installs_the_same_files_replaces_and_removes_them(packages, machine):
    """In a Debian tree, whose Python rpm does not know of."""
    rpm, package = ("rpm", f"--root={machine.tree}"), packages[".rpm"]
    assert "python3.11" in run("rpm", "--query", "--requires", "--package", package)

    assert "agent.conf" in run(*rpm, "--install", "--nodeps", package)
    machine.write("/var/lib/tamperline/node.key", "kept")
    run(*rpm, "--upgrade", "--replacepkgs", "--nodeps", package)

    assert run(*rpm, "--verify", "--nodeps", "tamperline-agent") == ""
    assert machine.run("tamperline-agent", "--version") == f"{VERSION}\n"
    run("dpkg-deb", "--extract", packages[".deb"], from_deb := machine.tree.with_name("deb"))
    files = [path.relative_to(from_deb) for path in from_deb.rglob("*") if path.is_file()]
    assert len(files) > 100
    assert [name for name in files if (machine.tree / name).read_bytes() != (from_deb / name).read_bytes()] == []

    run(*rpm, "--erase", "tamperline-agent")

    assert [name for name in files if (machine.tree / name).is_symlink() or (machine.tree / name).exists()] == []
    assert machine.path("/var/lib/tamperline/node.key").read_text() == "kept"
