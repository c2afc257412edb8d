"""No option is ignored, in any command."""

import json
from pathlib import Path

import jwt
import pytest
import typer

from tamperline_cli import command_table, main
from tamperline_cli.account import saved_login
from tamperline_terminal.command_group import Command
from tests.support import sources
from tests.support.process import tamperline
from tests.support.system import checksum, new_id
from tests.support.wire import command, dead_url

# Those that take many values, each with the test that shows all of them being used.
REPEATABLE = {
    "token --scope": "test_every_scope_reaches_the_token",
    **{
        f"{name} --{option}": "test_every_path_is_watched_and_forgotten"
        for name in ("scan", "watch")  # one function reads the options of both
        for option in ("path", "exclude", "binary", "hooks", "host-key", "forget")
    },
    "approvals add --group": "test_every_group_digest_and_path_is_approved",
    "approvals add --digest": "test_every_group_digest_and_path_is_approved",
    "approvals add --path": "test_every_group_digest_and_path_is_approved",
    "sources add apt --key": "test_every_key_reaches_the_source",
    "sources add rpm --key": "test_every_key_reaches_the_source",
    "violations ack --group": "test_every_group_is_decided",
    "violations resolve --group": "test_every_group_is_decided",
    "violations reopen --group": "test_every_group_is_decided",
}


def tree(found=None, words=()):
    found = found or typer.main.get_command(main.app)
    yield words, found
    for word in found.list_commands(typer.Context(found)) if hasattr(found, "list_commands") else ():
        yield from tree(found.get_command(typer.Context(found), word), (*words, word))


TREE = dict(tree())


@pytest.fixture
def refused(monkeypatch):
    """The error of a command line that must not get as far as running."""
    monkeypatch.setattr(typer.core.TyperCommand, "invoke", lambda *_: pytest.fail("the command ran"))

    def run(*words):
        error = command(*words, exits=2).err
        assert error.count("\n") == 1, error
        return error

    return run


@pytest.mark.parametrize("words", TREE, ids=" ".join)
def test_an_empty_value_is_refused_and_a_repeated_option_is_honoured_or_refused(refused, words):
    arguments = [each for each in TREE[words].params if each.param_type_name == "argument"]
    for place in range(len(arguments)):
        for blank in ("", " \t"):
            assert "is empty" in refused(*words, *["x"] * place, blank)
    for option in (each for each in TREE[words].params if each not in arguments and not each.is_flag):
        long, short = max(option.opts, key=len), min(option.opts, key=len)
        for given in ([short, ""], [long, " "], [f"{long}="]):
            assert f"{long} is empty" in refused(*words, *given)
        assert f"{long} needs a value" in refused(*words, long, "--help")
        if option.multiple:
            assert REPEATABLE[" ".join((*words, long))] in globals()
            assert f"{long} is empty" in refused(*words, long, "", long, "x")
        else:
            assert f"{long} is given more than once" in refused(*words, short, "1", f"{long}=2")


@pytest.mark.parametrize("place", [("apt", "http://127.0.0.1:1", "stable", "main"), ("rpm", "http://127.0.0.1:1")])
def test_every_key_reaches_the_source(system, node, cli, place):
    for name in "ab":
        Path(name).write_bytes(sources.public_key(name))

    cli("sources", "add", *place, "--key", "a", "--key", "b", "--domain", node.domain_id, "--wait", "0s")

    (source,) = system.admin.all(f"/v1/domains/{node.domain_id}/sources")
    assert sorted(key["user_id"][0] for key in source["keys"]) == ["a", "b"]


def newcomer(colour: str = "red"):
    pass


def test_a_new_command_is_strict_without_asking(refused, monkeypatch):
    monkeypatch.setitem(command_table.COMMANDS, "new", Command(f"{__name__}:newcomer", "New."))

    assert "--colour is empty" in refused("new", "--colour", "")


def test_every_scope_reaches_the_token(rig):
    token = tamperline("token", "me", "--data-dir", rig.folder.path, "--scope", "a", "--scope", "b").stdout

    assert jwt.decode(token.strip(), options={"verify_signature": False})["scope"] == "a b"


def test_every_path_is_watched_and_forgotten(cli, node, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    key = json.loads((Path(__file__).parents[1] / "data" / "ssh-keys.json").read_text())[0]["public"]
    for name in "abcdef":
        Path(name).write_text(key)

    watch = ["--binary=a", "--binary=b", "--hooks=c", "--hooks=d", "--host-key=e", "--host-key=f"]
    assert "6 newly watched" in cli("scan", *watch).out
    assert "4 unchanged" in cli("scan", "--forget", "a", "--forget", "b").out
    for name in ("g/1", "g/2", "h/3", "h/4"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert "2 newly watched" in cli("scan", "--path=g", "--path=h", "--exclude=1", "--exclude=3").out


def groups(cli, status="open"):
    return [f"-g{line.split()[0]}" for line in cli("violations", "groups", "--status", status).out.splitlines()]


def test_every_group_is_decided(system, cli, node):
    node.violation_id(artifact_id="a"), system.node().violation_id(artifact_id="b")

    assert "ffff" in cli("violations", "ack", *groups(cli), "-g", "ffff", "-r", "x", exits=1).err
    for action, status in (("ack", "open"), ("resolve", "acknowledged"), ("reopen", "resolved")):
        assert cli("violations", action, *groups(cli, status) * 2, "-r", "x").out == "2 changed\n"

    first, second = groups(cli)
    cli("violations", "ack", first, "-r", "x")
    ran = cli("violations", "ack", first, second, "-r", "x", "--json", exits=1)
    assert (json.loads(ran.out)["changed"], f"in group {first[2:]}, which is already acknowledged;" in ran.err) == (
        1,
        True,
    )


def test_every_group_digest_and_path_is_approved(cli, node):
    node.violation_id(artifact_id="/a"), node.violation_id(artifact_id="/b")
    node.violation_id(artifact_id="/c", observed_checksum=checksum("c"))
    digests = [f"--digest={checksum(each)}" for each in ("tampered", "c")]

    for which in (groups(cli), [*digests, "--any-path"], [*digests, "--path=/a", "--path=/b", "--path=/c"]):
        ran = cli("approvals", "add", *which, "-d", node.domain_id, "-r", "x", "--dry-run", "--yes")
        assert "3 open violations" in ran.out


def test_every_group_is_spooled(system, front, cli, node, monkeypatch):
    node.violation_id(artifact_id="a"), node.violation_id(artifact_id="b")
    both = groups(cli)
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())
    cli("violations", "ack", *both, "-r", "x", exits=3)
    monkeypatch.setenv("TAMPERLINE_URL", front.url)

    assert cli("sync").out.startswith("2 sent")
    assert groups(cli) == []


def test_a_value_that_looks_like_an_option_can_be_given(cli, node):
    cli("violations", "ack", node.violation_id(), "--reason=--json")


@pytest.mark.parametrize(
    "words",
    [
        ["login", "--with-token", "--acr", "mfa"],
        ["login", "--with-token", "--browser"],
        ["outbox", "replay", new_id(), "--published-since", "2026-01-01"],
        ["violations", "ack", new_id(), "-g", "abc", "-r", "x"],
        ["violations", "ack", "-g", "abc", "--if-match", "1", "-r", "x"],
        ["violations", "ack", "--widespread", "-r", "x"],
        ["violations", "ack", new_id(), "--dry-run", "-r", "x"],
        ["violations", "resolve", new_id(), "--widespread", "-d", "shop", "-r", "x"],
        ["violations", "resolve", new_id(), "--repeats", "--if-match", "1", "-r", "x"],
        ["violations", "reopen", new_id(), "--approval", new_id(), "-r", "x"],
        ["violations", "ack", new_id(), "--repeats", "--each", "-r", "x"],
        ["destinations", "list"],
        ["destinations", "status", "--platform", "-d", "shop"],
        ["destinations", "add", "slack", "--platform", "--format", "ocsf"],
        ["destinations", "change", "slack", "--platform", "--enable", "--disable"],
        ["audit", "export", "-", "--platform", "--after-seq", "0"],
        ["grants", "list", "--platform", "--group", "soc"],
        ["audit", "list", "--platform", "-d", new_id()],
    ],
    ids=lambda words: " ".join(words[:2]),
)
def test_options_that_exclude_each_other_are_refused(words, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())

    command(*words, exits=2)


def test_an_empty_variable_does_not_fall_back_on_the_login(system, front, cli, monkeypatch):
    saved_login.save(front.url, {"access_token": system.admin.token})

    monkeypatch.setenv("TAMPERLINE_TOKEN", "")
    assert "TAMPERLINE_TOKEN is empty" in cli("whoami", exits=4).err
    monkeypatch.delenv("TAMPERLINE_TOKEN")
    monkeypatch.setenv("TAMPERLINE_URL", "")
    assert "TAMPERLINE_URL is empty" in cli("whoami", exits=2).err
    monkeypatch.delenv("TAMPERLINE_URL")
    cli("whoami")
