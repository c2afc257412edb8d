"""tamperline sources, against the real handlers and repositories on loopback."""

import io
import json
from pathlib import Path

import pytest
from pysequoia import Tsk

from tests.support import wire
from tests.support.repositories import Spec, build_deb, build_rpm, publish_apt, publish_rpm, serving, signing_key

KEY, OTHER = (Tsk.generate(name).extract_certificate() for name in ("Archive\x1b[2J", "other"))
ADD = ("sources", "add", "apt", "--domain", "shop")


@pytest.fixture
def shop(system, cli):
    Path("key.asc").write_text(str(KEY), "utf-16")
    return system.domain("shop")


@pytest.fixture
def checked_meanwhile(system, monkeypatch):
    monkeypatch.setattr("tamperline_cli.sources.add_commands._pause", system.fetch_packages)


def settings(*lines, key=bytes(KEY)):
    Path("tree/etc/apt").mkdir(parents=True, exist_ok=True)
    Path("tree/etc/apt/trusted.gpg").write_bytes(key)
    Path("tree/etc/apt/sources.list").write_text("\n".join(lines))
    return (*ADD, "--from-settings", "tree")


def test_a_source_is_added_once_listed_shown_and_removed(system, cli, shop):
    url = wire.dead_url()
    add = (*ADD, url, "stable", "main", "--key", "key.asc", "--wait", "0s")

    assert "is not checked yet" in cli(*add).out
    (source,) = json.loads(cli(*add, "--json").out)["sources"]
    handle = source["id"][-8:]

    assert source["existed"]
    assert cli("sources", "list").out == f"{source['id']}\tshop\tapt\t{url} stable main\tnew\t0\t\t\n"
    assert f"{KEY.fingerprint.upper()} Archive\\x1b[2J" in cli("sources", "show", handle).out
    assert "pass --yes" in cli("sources", "remove", handle, exits=2).err
    assert cli("sources", "remove", handle, "--yes").out == f"Removed {url} stable main\n"
    assert "removed already" in cli("sources", "remove", source["id"], "--domain", "shop", "--yes").out
    assert f"no source {handle}" in cli("sources", "show", handle, exits=1).err


def test_nothing_is_sent_by_a_dry_run_or_if_an_argument_is_wrong(cli, shop, front):
    url, key = wire.dead_url(), ("--key", "key.asc")
    Path("empty").touch()

    for arguments, code, words in (
        ([url, "stable", *key], 2, "give URL SUITE COMPONENT"),
        ([url, "./", "main", *key], 2, "give URL SUITE COMPONENT"),
        ([url, "./"], 2, "--key FILE"),
        ([url, "./", *key, "--key", "empty"], 1, "empty is empty"),
        ([url.replace("//", "//me:pass/word@"), "./", *key], 1, "the URL has credentials"),
        (["--from-settings", ".", *key], 2, "takes only a ROOT"),
        (["--from-settings", "."], 1, "has no /etc/apt"),
    ):
        assert words in cli(*ADD, *arguments, exits=code).err
    assert "no repository that can be added" in cli(*settings("deb file:/srv ./"), exits=1).err
    tried = cli(*settings(f"deb {url} a main", f"deb {url} b/"), "--dry-run")

    assert tried.out == f"apt {url} a main\napt {url} b/\n  key {KEY.fingerprint.upper()}\nDry run: nothing was added\n"
    assert "Never take them from a watched host" in tried.err
    assert not front.seen


@pytest.mark.long
def test_it_takes_the_role_and_step_up(system, cli, shop, monkeypatch):
    add = (*settings(f"deb {wire.dead_url()} a/", f"deb {wire.dead_url()} b/"), "--yes", "--wait", "0s")
    system.configure(step_up_acr="mfa")

    assert "tamperline login --acr mfa" in cli(*add, exits=4).err
    monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{shop}", "responder")).token)
    assert "owner or admin" in cli(*add, exits=1).err
    assert system.count("source") == 0


@pytest.mark.long
def test_apts_settings_are_added_after_asking_and_each_is_checked(system, cli, shop, checked_meanwhile, monkeypatch):
    with signing_key() as key, serving("apt") as server:
        debs, url = [build_deb(Spec("tool"), ".")], server.url
        publish_apt(server.folder, key, debs)
        publish_apt(server.folder, None, debs, suite="extra")
        lines = [f"deb {url} stable main", f"deb {url} extra main", f"deb [trusted=yes] {url} ./"]
        add = settings(f"deb {url} ../up main", *lines, key=key.binary + bytes(OTHER))

        assert f"apt {url} extra main\n    key {key.fingerprint}" in cli(*add, exits=2).err
        monkeypatch.setattr("sys.stdin", keyboard := io.StringIO("n\ny\n"))
        keyboard.isatty = lambda: True
        cli(*add, exits=1)
        assert system.count("source") == 0

        first = cli(*add, exits=1)
        assert (first.out.count("Added"), first.out.count("works")) == (2, 1)
        for words in ("line 4: it has trusted=yes", f"not added: {url} ../up main: suite", "is failing: "):
            assert words in first.err
        assert "FAILING" in cli("sources", "list", tty=True).out

        publish_apt(server.folder, key, debs, suite="extra")
        again = cli(*settings(*lines, key=bytes(OTHER) + key.binary), "--yes")
        assert (again.out.count("Had already"), again.out.count("works"), system.count("source")) == (2, 2, 2)
        assert "same address with other keys" in cli(*settings(lines[0], key=key.binary), "--yes").err


@pytest.mark.long
def test_an_rpm_repository_is_added_and_checked(cli, shop, checked_meanwhile):
    with signing_key() as key, serving("rpm") as server:
        publish_rpm(server.folder, [build_rpm(Spec("tool", files={"/opt/tool": "a"}), ".", key)], key)
        Path("key.gpg").write_bytes(key.binary)
        add = ("sources", "add", "rpm", "--domain", "shop", "--key", "key.gpg")

        assert cli(*add, server.url).out.endswith(" works; its keys are tried on each package that is fetched\n")
        assert json.loads(cli(*add, f"{server.url}/typo", "--json", exits=1).out)["sources"][0]["state"] == "failing"
