"""A node key is shown once, so none may get lost, and none may come back."""

import base64
import csv
import errno
import io
import json
import os
import resource
import subprocess
from pathlib import Path

import pytest

from tamperline_cli.nodes import key_commands
from tamperline_cli.nodes.importing import run
from tamperline_client import Client, transport
from tests.support.marks import in_the_long_run
from tests.support.process import COMMAND
from tests.support.system import new_id, violation
from tests.support.wire import DROP

IDS = [new_id() for _ in range(3)]
IMPORT = ("nodes", "import", "nodes.csv", "-d", "acme")


@pytest.fixture
def fleet_file(system, cli):
    system.domain("acme")
    Path("nodes.csv").write_text("id,project,resource\n" + "".join(f"{each},{each},{each}\n" for each in IDS))


def assert_works(front, token):
    Client(front.url, node_key=token).report([violation()])


def assert_all_are_held(front, *texts):
    rows = [row for text in texts for row in csv.DictReader(text.splitlines())]
    assert [row["id"] for row in rows] == IDS
    for row in rows:
        assert_works(front, row["key"])


def asks_for_keys(request):
    return b'"issue_keys":true' in request.body


def lose_the_keys(front, cli):
    """The service issues them, and no answer arrives."""
    front.after = lambda request: DROP if asks_for_keys(request) else None
    cli(*IMPORT, "--keys", "keys.csv", exits=1)
    front.after = lambda _: None


@pytest.mark.parametrize("how", [["revoke-key"], ["key"]])
@pytest.mark.long
def test_a_secret_that_was_revoked_or_replaced_stays_dead_and_the_rest_is_imported(system, cli, fleet_file, how):
    header, first, *others = Path("nodes.csv").read_text().splitlines()
    start = f"{header},secret\n{first},{base64.b64encode(bytes(range(32))).decode()}\n"
    Path("nodes.csv").write_text(start)
    cli(*IMPORT)
    cli("nodes", *how, IDS[0])
    before = system.rows("SELECT * FROM node_key WHERE node_id = %s", IDS[0])
    Path("nodes.csv").write_text(start + "\n".join(others))

    error = cli(*IMPORT, "--keys", "keys.csv", exits=1).err

    assert f"line 2: the secret of node {IDS[0]} was revoked" in error
    assert system.rows("SELECT * FROM node_key WHERE node_id = %s", IDS[0]) == before
    assert Path("keys.csv").read_text().count("nsk_") == 2


@pytest.mark.parametrize("path", ["/dev/full", "/dev/null", "no/such/folder.csv", ".", "nodes.csv"])
def test_no_key_is_issued_for_a_file_that_cannot_keep_it(system, cli, fleet_file, path):
    error = cli(*IMPORT, "--keys", path, exits=1).err

    assert (error.count("\n"), system.count("nodes")) == (1, 0)


@pytest.mark.long
@pytest.mark.parametrize("next_file", ["keys.csv", "elsewhere.csv"])
def test_a_file_that_fills_up_loses_no_key(front, cli, fleet_file, next_file):
    Path("keys.csv").write_text("id,key,name\n" + "\n" * 1000)

    def room_for_one_and_a_half():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1180, 1180))

    ran = subprocess.run(
        [COMMAND, *IMPORT, "--keys", "keys.csv"],
        preexec_fn=room_for_one_and_a_half,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
    )
    assert (ran.returncode, b"lines 2 to 4: keys.csv cannot be written" in ran.stderr) == (1, True)

    cli(*IMPORT, "--keys", next_file)

    assert_all_are_held(front, *(Path(name).read_text() for name in dict.fromkeys(["keys.csv", next_file])))


@pytest.mark.long
def test_a_crash_between_issuing_and_writing_is_mended_by_running_again(front, cli, fleet_file):
    front.after = lambda request: (process.kill() or DROP) if asks_for_keys(request) else None
    with subprocess.Popen([COMMAND, *IMPORT, "--keys", "keys.csv"]) as process:
        assert process.wait() < 0
    front.after = lambda _: None

    cli(*IMPORT, "--keys", "keys.csv")

    assert_all_are_held(front, Path("keys.csv").read_text())
    assert list(Path().glob(".keys*")) == []


def test_mending_leaves_a_key_alone_that_was_issued_meanwhile(front, cli, fleet_file):
    lose_the_keys(front, cli)
    by_hand = cli("nodes", "key", IDS[1]).out

    assert f"1 node had a key already, which is not in keys.csv: {IDS[1]}" in cli(*IMPORT, "--keys", "keys.csv").err

    assert_works(front, by_hand)


@pytest.mark.parametrize("kept", [20, *in_the_long_run(60, 112, 113, 200, None)], ids="{} bytes of the chunk".format)
def test_a_crash_while_writing_leaves_no_torn_or_doubled_line(front, cli, fleet_file, kept):
    notes = []
    front.after = lambda request: (
        notes.append(Path(".keys.csv.pending").read_text()) if asks_for_keys(request) else None
    )
    cli(*IMPORT, "--keys", "keys.csv")
    whole = Path("keys.csv").read_text()
    Path("keys.csv").write_text(whole[: kept and len("id,key,name\n") + kept])
    Path(".keys.csv.pending").write_text(notes[0])

    cli(*IMPORT, "--keys", "keys.csv")

    assert (Path("keys.csv").read_text(), list(Path().glob(".keys*"))) == (whole, [])


def test_a_run_that_dies_in_a_later_chunk_keeps_the_earlier_ones(front, cli, fleet_file, monkeypatch):
    monkeypatch.setattr(run, "CHUNK", 2)
    front.after = lambda request: DROP if asks_for_keys(request) and IDS[2].encode() in request.body else None
    assert "line 4: " in cli(*IMPORT, "--keys", "keys.csv", exits=1).err
    earlier = Path("keys.csv").read_text()
    front.after = lambda _: None

    cli(*IMPORT, "--keys", "keys.csv")

    assert (earlier.count("nsk_"), Path("keys.csv").read_text().startswith(earlier)) == (2, True)
    assert_all_are_held(front, Path("keys.csv").read_text())


@pytest.mark.parametrize("why", ["a day later", "another person"])
@pytest.mark.long
def test_keys_that_cannot_be_fetched_again_are_replaced(system, front, cli, fleet_file, monkeypatch, why):
    lose_the_keys(front, cli)
    if why == "another person":
        domain_id = system.admin.all("/v1/fleet/domains")[0]["id"]
        monkeypatch.setenv("TAMPERLINE_TOKEN", system.person((f"domain:{domain_id}", "admin")).token)
    else:
        note = json.loads(Path(".keys.csv.pending").read_text())
        note["batches"][0]["time"] -= 86400
        Path(".keys.csv.pending").write_text(json.dumps(note))
        system.db.execute("DELETE FROM idempotency_record")

    cli(*IMPORT, "--keys", "keys.csv")

    assert_all_are_held(front, Path("keys.csv").read_text())


def test_mending_brings_no_deleted_node_back(system, front, cli, fleet_file):
    front.before = lambda request: (503, {}, b"") if asks_for_keys(request) else None
    cli(*IMPORT, "--keys", "keys.csv", exits=1)
    front.before = lambda _: None
    cli("nodes", "delete", IDS[2], "--yes")
    Path("nodes.csv").write_text("".join(Path("nodes.csv").read_text().splitlines(keepends=True)[:-1]))

    cli(*IMPORT, "--keys", "keys.csv")

    assert (system.count("nodes"), Path("keys.csv").read_text().count("nsk_")) == (2, 2)


def test_a_file_and_a_note_of_the_first_release_are_carried_on(system, front, cli, fleet_file):
    cli(*IMPORT)
    api = Client(front.url, system.admin.token)
    Path("keys.csv").write_text(f"id,key\n{IDS[0]},{api.issue_node_key(IDS[0])}")
    under_way = api.issue_node_key(IDS[1], idempotency_key=(noted := new_id()))
    Path(".keys.csv.pending").write_text(json.dumps({IDS[1]: [noted, 0]}))

    cli(*IMPORT, "--keys", "keys.csv")

    text = Path("keys.csv").read_text()
    assert_all_are_held(front, text)
    assert (under_way in text, {line.count(",") for line in text.splitlines()}) == (True, {1})


def test_names_stay_text_and_on_their_lines(system, cli):
    system.domain("acme")
    Path("nodes.csv").write_text(f'name,id\nweb-1\n=1+1\n"a,""b""\nc",{IDS[0]}\n"x;@SUM(1)"\n')

    cli(*IMPORT, "--keys", "keys.csv")

    rows = csv.DictReader(Path("keys.csv").read_text().splitlines())
    assert [row["name"] for row in rows] == ["web-1", "'=1+1", 'a,"b"\\nc', "x;'@SUM(1)"]


@pytest.mark.long
@pytest.mark.parametrize(("start", "columns"), [("id,key", 2), ("id,key,name", 3), ("a log's line", 3)])
def test_keys_that_the_shell_appends_fit_the_file(fleet_file, start, columns):
    Path("out").write_text(start + "\n")

    with Path("out").open("a") as out:
        subprocess.run([COMMAND, *IMPORT, "--keys", "-"], stdout=out, check=True)

    assert [len(line.split(",")) for line in Path("out").read_text().splitlines()[1:]] == [columns] * 3


@pytest.mark.long
def test_keys_can_be_piped(front, fleet_file):
    assert_all_are_held(front, subprocess.check_output([COMMAND, *IMPORT, "--keys", "-"], text=True))


@pytest.mark.parametrize("redirection", ["> /dev/full", *in_the_long_run(">&-", "1< /dev/null", "")], ids=repr)
def test_a_key_is_not_replaced_when_the_new_one_cannot_be_printed(front, cli, node, redirection):
    reader, nobody_reads = os.pipe()
    os.close(reader)
    line = ["sh", "-c", f'exec "$@" {redirection}', "sh", COMMAND, "nodes", "key", node.id]

    ran = subprocess.run(line, stdout=nobody_reads, stderr=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True)

    os.close(nobody_reads)
    assert (ran.returncode, ran.stderr.count("\n"), "no key was issued" in ran.stderr) == (1, 1, True)
    assert_works(front, node.caller.token)


def test_a_key_whose_printing_fails_is_kept(front, cli, node, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(key_commands, "say", disk_full)

    error = cli("nodes", "key", node.id, exits=1).err

    kept = Path(error.split()[-1])
    assert ("nsk_" in error, kept.stat().st_mode & 0o777) == (False, 0o600)
    assert_works(front, kept.read_text())


def test_a_terminal_is_asked_before_a_live_key_is_replaced(front, cli, node, monkeypatch):
    def typing(text):
        keyboard = io.StringIO(text)
        keyboard.isatty = lambda: True
        monkeypatch.setattr("sys.stdin", keyboard)

    typing("n\n")
    assert "will stop working" in cli("nodes", "key", node.id, tty=True, exits=1).err
    assert_works(front, node.caller.token)
    typing("y\n")
    assert_works(front, cli("nodes", "key", node.id, tty=True).out.strip())
    typing("")
    cli("nodes", "key", node.id, "--yes", tty=True)
    cli("nodes", "key", node.id)  # a program that captures the output
    cli("nodes", "revoke-key", node.id)
    cli("nodes", "key", node.id, tty=True)


def test_an_interrupted_command_says_what_may_have_happened(cli, node, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(transport.Transport, "send", interrupt)

    assert "old key may have been replaced" in cli("nodes", "key", node.id, exits=130).err
    assert "may still take effect" in cli("nodes", "revoke-key", node.id, exits=130).err


def test_a_rerun_says_which_nodes_got_a_new_key(system, cli):
    first, second = new_id(), new_id()
    system.domain("shop")
    Path("two.csv").write_text("id,project,resource\n" + "".join(f"{each},{each},{each}\n" for each in (first, second)))
    arguments = ("nodes", "import", "two.csv", "-d", "shop", "--keys", "two-keys.csv")
    assert cli(*arguments).err == cli(*arguments).err == ""
    cli("nodes", "revoke-key", first)

    said = cli(*arguments).err

    assert f"node {first} has a new key; its earlier line" in said
    assert "2 nodes were enrolled already, 0 are new, and 1 got a new key" in said
