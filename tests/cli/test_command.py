"""The `tamperline` command."""

import csv
import json
import os
import re
import stat
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

from tamperline_cli.account import saved_login
from tests.cli.service_headers import own_headers
from tests.support.process import COMMAND, Up, environment, tamperline
from tests.support.system import expect, new_id, violation
from tests.support.wire import dead_url

HOSTILE = "\x1b]0;owned\x07\x9b2J[bold red]x[/]\u202egpj.exe\nsecond line"


def test_a_fleet_is_set_up_and_taken_down(system, cli):
    domain_id = cli("domains", "create", "acme").out.strip()
    node_id = cli("nodes", "add", "web-1", "-d", "acme").out.strip()
    cli("domains", "rename", "acme", "acme-eu")

    assert cli("nodes", "key", node_id).out.startswith("nsk_local_")
    assert (
        cli("nodes", "list", "-d", "acme-eu").out
        == f"{node_id}\tweb-1\tyes\t{domain_id}\tacme-eu\tnever_seen\t\t\t0\t0\tnever_scanned\t\t\t\t\n"
    )
    cli("nodes", "revoke-key", node_id)
    assert json.loads(cli("nodes", "list", "--json").out)[0]["has_key"] is False
    assert "--yes" in cli("nodes", "delete", node_id, exits=2).err
    cli("nodes", "delete", node_id, "--yes")
    assert "No nodes" in cli("nodes", "list", tty=True).out
    cli("domains", "rename", new_id(), "ghost", exits=1)
    assert cli("domains", "list").out.count("\n") == 1


def test_grants_are_given_listed_and_taken(system, cli):
    person = system.person()
    system.domain("acme")

    cli("grants", "add", person.id, "member", "--group", "soc")
    cli("grants", "add", "group:soc", "auditor", "--domain", "acme")
    assert len(person.all("/v1/fleet/domains")) == 1
    assert "auditor\tgroup:soc#member" in cli("grants", "list", "-d", "acme").out
    cli("grants", "revoke", person.id, "member", "--group", "soc")

    assert person.all("/v1/fleet/domains") == []


def test_a_violation_is_triaged(cli, node):
    violation_id = node.violation_id()
    etag = json.loads(cli("violations", "show", violation_id, "--json").out)["etag"]

    assert (
        cli("violations", "ack", violation_id, "-r", "seen", "--if-match", etag).out
        == f"{violation_id} is acknowledged\n"
    )
    assert "look again" in cli("violations", "resolve", violation_id, "-r", "x", "--if-match", etag, exits=1).err
    cli("violations", "resolve", violation_id, "-r", "rebuilt")

    assert re.search(r"resolved by \S+\n  rebuilt", cli("violations", "show", violation_id).out)
    assert cli("violations", "list", "--status", "open").out == ""
    ran = cli("violations", "reopen", violation_id, unknown := new_id(), "-r", "back", exits=1)
    assert (ran.out, ran.err) == ("1 changed; 1 skipped (not found)\n", f"tamperline: {unknown}: not found\n")


def test_a_group_is_decided_as_it_was_shown(system, cli, node):
    expect(node.report(*[violation()] * 60), 202)
    group_id = cli("violations", "groups").out.split()[0]
    system.node(node.domain_id).violation_id()
    cli("violations", "groups", "--json")  # a later look, by a script, is another selection

    assert "--limit 0" in cli("violations", "list", "--each", "--group", group_id).err
    assert (
        cli("violations", "ack", "--group", group_id, "-r", "upgrade").out
        == "60 changed, 59 of them as repeats; 1 skipped (arrived later)\n"
    )


@pytest.mark.parametrize("tty", [True, False])
def test_an_agents_text_cannot_inject_escapes_or_markup(cli, node, monkeypatch, tty):
    monkeypatch.setenv("COLUMNS", "400")
    monkeypatch.setenv("TERM", "xterm")
    violation_id = node.violation_id(artifact_id=HOSTILE)
    cli("violations", "ack", violation_id, "-r", HOSTILE)

    for arguments in (["list"], ["show", violation_id], ["groups", "--status", "acknowledged"], *[["export"]] * tty):
        shown = cli("violations", *arguments, tty=tty).out
        assert r"\x1b]0;owned\x07\x9b2J[bold red]x[/]\u202egpj.exe\nsecond line" in shown
        assert not set(re.sub(r"\x1b\[[01]m", "", shown)) & set("\x1b\x07\x9b\u202e")
    as_json = cli("violations", "list", "--json", tty=tty).out
    assert (json.loads(as_json)[0]["artifact_id"], as_json.isascii()) == (HOSTILE, True)


def test_an_export_is_complete_and_formulas_stay_text(cli, node):
    names = ["=1+1", "+1", "-1", "@x", "\tx", "\rx", " =1", 'a;=b,"c"\nd']
    for batch in ([violation(artifact_id=name) for name in names], *[[violation()] * 110] * 2):
        expect(node.report(*batch), 202)

    cli("violations", "export", "-o", "all.csv")
    cli("violations", "export", "-o", "all.ndjson", "--node", node.id)

    with Path("all.csv").open(newline="", encoding="utf-8") as file:
        cells = [row["artifact_id"] for row in csv.DictReader(file)]
    assert cells == ["plexd"] * 220 + [names[-1]] + [f"'{name}" for name in reversed(names[:-1])]
    rows = [json.loads(line) for line in Path("all.ndjson").read_text().splitlines()]
    assert [row["artifact_id"] for row in rows[220:]] == names[::-1]


@pytest.mark.parametrize("answer", [(503, b""), (200, b'{"items": [], "incomplete": true}')])
def test_an_export_that_fails_halfway_leaves_no_file(cli, front, node, answer):
    for _ in range(2):
        expect(node.report(*[violation()] * 110), 202)
    front.before = lambda request: (answer[0], own_headers(request), answer[1]) if "cursor" in request.path else None

    cli("violations", "export", "-o", "all.csv", exits=1)

    assert list(Path().glob("*all.csv*")) == []


def test_a_group_that_has_moved_on_is_an_error_with_advice(system, cli, node):
    violation_id = node.violation_id()
    handle = cli("violations", "groups").out.split()[0]
    assert node.id in cli("violations", "list", "--group", handle).out
    colleague = system.person((f"domain:{node.domain_id}", "responder"))
    expect(colleague.decide("acknowledge", violation_id), 200)

    assert "groups --status acknowledged" in cli("violations", "resolve", "--group", handle, "-r", "x", exits=1).err


def test_an_export_goes_through_a_link_and_into_a_pipe(cli, node):
    node.violation_id()
    Path("link.csv").symlink_to("real.csv")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)

    cli("violations", "export", "-o", "link.csv")
    cli("violations", "export", "-o", "pipe")

    assert os.read(reader, 9999) == Path("real.csv").read_bytes()
    assert Path("link.csv").is_symlink()
    os.close(reader)


@pytest.mark.long
def test_a_verdict_that_cannot_be_printed_is_not_divergence(cli, chain):
    with Path("/dev/full").open("w") as full:
        ran = subprocess.run([COMMAND, "audit", "verify", "-d", chain.id], stdout=full, stderr=subprocess.PIPE)

    assert ran.returncode == 2


def test_the_audit_commands(system, cli, chain, monkeypatch):
    assert cli("audit", "list", "-d", chain.id, "--relation", "node.enrol").out.startswith("3\t")
    assert json.loads(cli("audit", "get", 5, "-d", chain.id, "--json").out)["entry"]["seq"] == 5
    assert "Signed entry 9" in cli("audit", "checkpoint", "-d", chain.id).out
    assert cli("audit", "checkpoints", "-d", chain.id).out.startswith("9\t")
    assert "subject_pseudonym" in cli("audit", "erase", system.admin.id, "-d", chain.id, "--yes").out
    assert "entries 1 to 10 and their evidence are sound" in cli("audit", "verify", "-d", chain.id, "--evidence").out
    cli("audit", "verify", "-d", chain.id, "--from-seq", 99, exits=2)

    chain.sql("DELETE FROM audit_entry WHERE :here AND seq = 4")
    assert "DIVERGENT at entry 4" in cli("audit", "verify", "-d", chain.id, exits=1).out
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())
    cli("audit", "verify", "--platform", exits=2)


def test_parked_events_are_seen_and_replayed(system, cli, node):
    node.violation_id()
    system.db.execute("UPDATE outbox_events SET parked_at = now(), last_error = 'MalformedDetail'")

    assert "MalformedDetail" in cli("outbox", "list").out
    assert cli("outbox", "replay").out == "replayed  1\n"


def test_errors_are_one_line_that_says_what_to_do(system, cli, node, monkeypatch):
    violation_id = node.violation_id()
    system.configure(step_up_acr="mfa")

    for variables, arguments, exits, advice in [
        ({}, ["violations", "ack", violation_id], 2, "--reason"),
        ({}, ["violations", "ack", "abc", "-r", "x"], 2, "not a UUID"),
        ({}, ["violations", "ack", violation_id, "-r", "x"], 4, "tamperline login --acr mfa"),
        ({}, ["audit", "list"], 2, "--platform"),
        ({}, ["audit", "list", "-d", "nope"], 1, "tamperline domains list"),
        ({"TOKEN": ""}, ["whoami"], 4, "tamperline login"),
        ({"TOKEN": system.person().token}, ["violations", "list"], 1, "tamperline grants add"),
        ({"URL": dead_url()}, ["whoami"], 1, "TAMPERLINE_URL"),
        ({"URL": dead_url()}, ["violations", "ack", violation_id, "-r", "x"], 3, "tamperline sync"),
        ({"URL": ""}, ["whoami"], 1, "tamperline up"),
    ]:
        with monkeypatch.context() as patch:
            for name, value in variables.items():
                patch.setenv(f"TAMPERLINE_{name}", value)
            error = cli(*arguments, exits=exits).err
        assert (advice in error, error.count("\n")) == (True, 1), error


def test_help_loads_no_server_code_and_completion_works():
    script = "import sys; from tamperline_cli.main import run; run(['--help']); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1].split())
    asking = {"_TAMPERLINE_COMPLETE": "complete_bash", "COMP_WORDS": "tamperline audit veri", "COMP_CWORD": "2"}

    assert not loaded & {"boto3", "psycopg", "grpc", "jwt", "moto", "flask", "aws_lambda_powertools"}
    assert tamperline(**asking).stdout.split() == ["verify", "verify-file"]


@pytest.mark.long
def test_it_finds_the_local_stack_signs_in_by_device_flow_and_spools_while_that_is_down(tmp_path):
    state = {"XDG_STATE_HOME": str(tmp_path / "state")}
    with Up(tmp_path / "elsewhere", **state) as up, httpx.Client() as browser:
        admin = tamperline("whoami", cwd=tmp_path, **state).stdout
        with subprocess.Popen(
            [COMMAND, "login"], stdout=subprocess.PIPE, text=True, env=environment(state), cwd=tmp_path
        ) as signing_in:
            page, code = re.fullmatch(r"Open (\S+) and confirm the code (\S+)\n", signing_in.stdout.readline()).groups()
            assert browser.get(page).status_code == 403
            browser.get(up.facts["console_link"])
            proof = re.search(r'name="proof" value="(.+?)"', browser.get(page).text)[1]
            browser.post(page, data={"proof": proof, "user_code": code, "subject": (alice := new_id())})
            assert alice in signing_in.stdout.read()

        assert tamperline("whoami", cwd=tmp_path, **state).stdout == f"{alice}\n"
        assert stat.S_IMODE((tmp_path / "state" / "tamperline" / "login.json").stat().st_mode) == 0o600
        tamperline("logout", **state)
        assert tamperline("whoami", cwd=tmp_path, **state).stdout == admin != ""

    assert tamperline("violations", "ack", new_id(), "-r", "x", cwd=tmp_path, **state).returncode == 3


def test_an_expired_login_is_renewed_and_goes_only_to_its_own_service(system, cli, front, monkeypatch):
    monkeypatch.delenv("TAMPERLINE_TOKEN")
    renewed = json.dumps({"access_token": system.admin.token, "expires_in": 600}).encode()
    front.before = lambda request: (200, {}, renewed) if b"refresh_token=r1" in request.body else None
    kept = {"access_token": "old", "refresh_token": "r1", "expires_at": 0, "client_id": "c"}
    saved_login.save(front.url, kept | {"token_endpoint": f"{front.url}/token"})

    assert cli("whoami").out == cli("whoami").out == f"{system.admin.id}\n"

    assert [request.path for request in front.seen].count("/token") == 1
    monkeypatch.setenv("TAMPERLINE_URL", dead_url())
    cli("whoami", exits=4)
