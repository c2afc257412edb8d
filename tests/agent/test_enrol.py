"""tamperline nodes tokens, and tamperline enrol"""

import errno
import json
import shutil
import socket
import subprocess
from datetime import datetime
from pathlib import Path

import pytest

from tamperline_agent.enrol import enrolment, machine
from tamperline_cli.nodes import token_commands
from tamperline_client import Client
from tests.support.marks import in_the_long_run
from tests.support.process import COMMAND
from tests.support.system import new_id
from tests.support.wire import DROP, dead_url

ENROL = ("enrol", "--node-key-file", "node.key")
CREATE = ("nodes", "tokens", "create", "-d", "acme")


@pytest.fixture
def token(system, cli, monkeypatch):
    system.domain("acme")
    made = cli(*CREATE, "--uses", 2).out
    monkeypatch.setenv("TAMPERLINE_ENROLMENT_TOKEN", made)
    return made.strip()


def uses(system):
    return sum(each["uses"] for each in system.admin.all("/v1/fleet/enrolment-tokens"))


def assert_enrolled_once(system, front):
    Client(front.url, node_key=Path("node.key").read_text()).heartbeat()
    assert (uses(system), system.count("nodes"), list(Path().glob(".*.enrolling"))) == (1, 1, [])


def test_a_token_is_for_one_host_and_one_day_unless_more_is_asked(system, cli):
    def terms(*options):
        made = json.loads(cli(*CREATE, "--json", *options).out)
        life = datetime.fromisoformat(made["expires_at"]) - datetime.fromisoformat(made["created_at"])
        return life.total_seconds(), made["max_uses"], made["project_id"]

    domain_id, project = system.domain("acme"), new_id()

    assert terms() == (86400, 1, domain_id)
    assert terms("--expires", "7d", "--uses", 50, "--project", project) == (7 * 86400, 50, project)
    for bad in ("--expires=24", "--expires=367d", "--expires=0s", "--uses=0", "--uses=1000001", "--project=x"):
        cli(*CREATE, bad, exits=2)


def test_a_token_is_listed_without_its_secret_and_revoked_by_its_handle(cli, token):
    table = cli("nodes", "tokens", "list", tty=True).out
    assert ("0 of 2" in table, token in cli("nodes", "tokens", "list", "--json").out) == (True, False)
    assert token not in cli("nodes", "tokens", "revoke", token, exits=1).err

    assert cli("nodes", "tokens", "revoke", table.split()[-1]).out.startswith("Revoked")

    token_id, _, state, *_ = cli("nodes", "tokens", "list", "-d", "acme").out.split("\t")
    assert (state, cli("nodes", "tokens", "revoke", token_id).out.split()[0]) == ("revoked", "Nothing")
    assert "revoked" in cli(*ENROL, exits=4).err
    assert (Path("node.key").exists(), list(Path().glob(".*.enrolling"))) == (False, [])


def test_a_token_that_cannot_be_printed_is_revoked(system, cli, monkeypatch):
    def disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    system.domain("acme")
    monkeypatch.setattr(token_commands, "say", disk_full)

    cli(*CREATE, exits=1)

    assert [each["state"] for each in system.admin.all("/v1/fleet/enrolment-tokens")] == ["revoked"]


def test_a_host_enrols_under_its_name_and_scan_finds_the_key(system, cli, token, monkeypatch):
    monkeypatch.delenv("TAMPERLINE_TOKEN")
    Path("plexd").write_text("good")

    ran = cli("enrol", "--json")
    cli("scan", "--binary", "plexd")

    (node,) = system.admin.all("/v1/fleet/nodes")
    assert (node["name"], node["state"]) == (socket.gethostname(), "healthy")
    assert Path(json.loads(ran.out)["key_file"]).stat().st_mode & 0o777 == 0o600
    assert "nsk_" not in ran.out + ran.err


@pytest.mark.parametrize("options", [[], *in_the_long_run(["--token-file", "-"], ["--token-file", "token"])], ids=str)
@pytest.mark.long
def test_the_token_comes_from_a_file_or_a_pipe(system, front, token, monkeypatch, options):
    monkeypatch.delenv("TAMPERLINE_ENROLMENT_TOKEN")
    Path("token").write_text(token + "\r\n", "utf-16")

    subprocess.run([COMMAND, *ENROL, *options], input="" if "token" in options else token, text=True, check=True)

    assert_enrolled_once(system, front)


@pytest.mark.parametrize("text", ["", "nsk_local_" + "a" * 64])
def test_what_is_no_token_is_neither_sent_nor_shown(front, cli, monkeypatch, text):
    monkeypatch.setenv("TAMPERLINE_ENROLMENT_TOKEN", text)

    error = cli(*ENROL, exits=4).err

    assert ("holds no enrolment token" in error, "nsk_" in error, front.seen) == (True, False, [])


@pytest.mark.parametrize("path", ["file/node.key", "file", ".", "/dev/null"])
def test_no_use_is_spent_on_a_file_that_cannot_keep_the_key(system, cli, token, path):
    Path("file").write_text("something precious")

    cli("enrol", "--node-key-file", path, exits=1)

    assert (uses(system), Path("file").read_text()) == (0, "something precious")


def test_a_rerun_keeps_the_key_needs_no_token_and_is_no_heartbeat(system, cli, token, monkeypatch):
    cli(*ENROL)
    key = Path("node.key").read_text()
    monkeypatch.delenv("TAMPERLINE_ENROLMENT_TOKEN")

    assert cli(*ENROL).out.startswith("Enrolled already")

    (node,) = system.admin.all("/v1/fleet/nodes")
    assert (Path("node.key").read_text(), uses(system), node["state"]) == (key, 1, "never_seen")


def test_a_rerun_fails_unless_the_key_is_known_to_work(system, front, cli, token, monkeypatch):
    cli(*ENROL, "--name", "web-1")
    key = Path("node.key").read_text()
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())
    assert "could not be checked" in cli(*ENROL, exits=1).err
    monkeypatch.setenv("TAMPERLINE_URL", front.url)
    cli("nodes", "retire", "web-1")

    assert "no longer works" in cli(*ENROL, exits=4).err

    assert (Path("node.key").read_text(), uses(system)) == (key, 1)


def test_a_crash_after_the_service_has_acted_spends_no_second_use(system, front, cli, token):
    front.after = lambda _: process.kill() or DROP
    with subprocess.Popen([COMMAND, *ENROL, "--name", "web-1"]) as process:
        assert process.wait() < 0
    front.after = lambda _: None

    assert "as web-1" in cli(*ENROL, "--name", "other", exits=1).err
    assert "web-1" in cli(*ENROL).out

    assert_enrolled_once(system, front)


def test_a_wrong_token_in_between_does_not_lose_the_earlier_attempt(system, front, cli, token):
    front.after = lambda _: DROP
    cli(*ENROL, exits=1)
    front.after = lambda _: None
    Path("wrong").write_text("enrol_local_" + "a" * 64)
    cli(*ENROL, "--token-file", "wrong", exits=4)

    cli(*ENROL)

    assert_enrolled_once(system, front)


def test_a_key_that_could_not_be_written_is_fetched_again(system, front, cli, token, monkeypatch):
    with monkeypatch.context() as patch:
        front.after = lambda _: patch.setattr(enrolment, "write_private", lambda *_: Path("no/such/disk").stat())
        assert "run this again" in cli(*ENROL, exits=1).err
    front.after = lambda _: None

    cli(*ENROL)

    assert_enrolled_once(system, front)


def test_a_name_that_is_taken_is_refused_and_another_can_be_tried(system, cli, token):
    cli("nodes", "add", "web-1", "-d", "acme")

    assert "another --name" in cli(*ENROL, "--name", "WEB-1", exits=1).err
    assert (uses(system), system.count("node_key")) == (0, 0)

    cli(*ENROL, "--name", "web-2")


def test_a_name_is_taken_in_any_case_and_script(system, cli, token):
    cli("nodes", "add", "Äpfel", "-d", "acme")
    (node,) = system.admin.all("/v1/fleet/nodes")

    assert "another --name" in cli(*ENROL, "--name", "äpfel", exits=1).err
    imported = system.admin.post("/v1/fleet/nodes", {"domain_id": node["domain_id"], "nodes": [{"name": "äpfel"}]})
    assert imported.json()["items"][0]["id"] == node["id"]


def test_two_runs_at_once_do_not_make_two_nodes(system, cli, token):
    with enrolment.locked(Path("node.key")):
        assert "wait for it" in cli(*ENROL, exits=1).err

    assert uses(system) == 0


@pytest.fixture
def boot(monkeypatch):
    """As another machine."""
    monkeypatch.setattr(machine, "IDS", [Path("machine-id").resolve()])
    Path("machine-id").write_text("image")
    return Path("machine-id").write_text


@pytest.mark.parametrize("sign", ["a copied folder", "host name", "machine id"])
@pytest.mark.long
def test_clones_of_an_image_in_which_enrolling_failed_are_two_nodes(system, front, cli, token, boot, monkeypatch, sign):
    front.before = lambda _: DROP
    cli("enrol", "--node-key-file", "image/node.key", exits=1)
    front.before = lambda _: None
    note, keys = Path("image/.node.key.enrolling").read_text(), set()

    for name in ("web-1", "web-2"):
        folder = Path(shutil.copytree("image", name) if sign == "a copied folder" else "image")
        (folder / ".node.key.enrolling").write_text(note)
        (folder / "node.key").unlink(missing_ok=True)
        if sign == "machine id":
            boot(name)
        if sign == "host name":
            monkeypatch.setattr(socket, "gethostname", lambda name=name: name)
        cli("enrol", "--node-key-file", folder / "node.key", *([] if sign == "host name" else ["--name", name]))
        keys.add((folder / "node.key").read_text())

    assert (len(keys), sorted(each["name"] for each in system.admin.all("/v1/fleet/nodes"))) == (2, ["web-1", "web-2"])


def test_a_clone_of_an_enrolled_image_gets_its_own_node_or_fails_and_keeps_the_key(system, cli, token, boot):
    cli(*ENROL, "--name", "image")
    key = Path("node.key").read_text()
    boot("clone")

    assert "another machine" in cli(*ENROL, "--name", "image", exits=1).err
    assert Path("node.key").read_text() == key
    cli(*ENROL, "--name", "web-1")

    assert (Path("node.key").read_text() != key, system.count("nodes")) == (True, 2)
    assert "Enrolled already" in cli(*ENROL).out
