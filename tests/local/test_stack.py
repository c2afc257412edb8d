"""The commands `up`, `token` and `demo`, as processes."""

import json
import os
import re
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from tamperline.db.connection import connect
from tamperline_local import postgres
from tamperline_local.cloud import Cloud
from tamperline_local.gateway import Router
from tamperline_local.template import Template, app_root
from tests.support.process import COMMAND, Up, tamperline
from tests.support.spicedb import require_engine
from tests.support.system import new_id


@pytest.mark.long
def test_the_stack_serves_prints_alerts_keeps_its_data_and_stops_cleanly(tmp_path):
    home = tmp_path / "my home"
    home.mkdir(mode=0o700)
    settings = {"TAMPERLINE_ACCEPTED_STATUS": "200", "TAMPERLINE_NOTIFY_DELAY_SECONDS": "1"}
    with Up(home / "data", **settings, AWS_PROFILE="no-such-profile") as up:
        assert stat.S_IMODE((up.data_dir / "stack.json").stat().st_mode) == 0o600
        whoami, example = [line for line in up.greeting if line.lstrip().startswith("curl ")]
        identity = json.loads(subprocess.check_output(whoami, shell=True))["identity_id"]
        assert b'"violation_count":1' in subprocess.check_output(example, shell=True)

        printed = json.loads(up.await_line("integrity_alert ").partition(" ")[2])
        (queued,) = Cloud(up.facts["aws_endpoint_url"]).receive(up.facts["alerts_queue_url"], wait=20)
        assert queued["detail"] == printed
        assert '"status":200' in (up.data_dir / "logs" / "ingest.log").read_text()

        title = up.await_line("chat> ")
        assert "in example" in title
        assert title in (up.data_dir / "logs" / "chat.log").read_text()
        assert up.http().get(f"/v1/domains/{printed['domain_id']}/destinations").json() == {"items": []}

        signed = up.http().post("/v1/platform/audit/checkpoints").json()

        family = up.family()
        listeners = [c.laddr.ip for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN]
        assert set(listeners) == {"127.0.0.1"}
        second = tamperline("up", "--data-dir", up.data_dir, "--port", "0")
        assert (second.returncode, second.stderr.count("\n")) == (1, 1)
        assert "already running" in second.stderr
        assert (up.data_dir / "stack.json").exists()

        assert up.stop(signal.SIGINT) == 0
    assert [process for process in family if process.is_running()] == []
    assert not (up.data_dir / "stack.json").exists()
    assert stat.S_IMODE(home.stat().st_mode) == 0o700

    token = tamperline("token", "--data-dir", up.data_dir, "admin").stdout.strip()
    with Up(up.data_dir) as again, connect(again.facts["database_url"]) as db:
        assert again.http(token).get("/v1/whoami").json()["identity_id"] == identity
        assert db.execute("SELECT FROM plexsphere.node_integrity_violation").rowcount == 1
        assert signed in again.http().get("/v1/platform/audit/checkpoints").json()["items"]
        assert signed["valid"]
        assert db.info.server_version // 10000 == 16


@pytest.mark.long
def test_a_killed_stack_leaves_no_process_and_starts_again(tmp_path):
    with Up(tmp_path) as up:
        family = up.family()
        up.stop(signal.SIGKILL)

    with Up(tmp_path) as again:
        assert again.http().get("/v1/health").status_code == 200
    _, alive = psutil.wait_procs(family, timeout=10)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.long
def test_the_stack_runs_on_a_server_that_the_user_names(rig, tmp_path):
    with postgres.scratch_database(rig.server_url) as url:
        with Up(tmp_path / "first", TAMPERLINE_DATABASE_URL=url) as up:
            assert up.facts["database_url"] == url
            assert up.http().get("/v1/fleet/domains").json()["items"] == []
            assert not (up.data_dir / "postgres").exists()

        other = tamperline("up", "--data-dir", tmp_path / "second", "--port", "0", TAMPERLINE_DATABASE_URL=url)

    assert (other.returncode, other.stderr.count("\n")) == (1, 1)
    assert "another pepper" in other.stderr


@pytest.mark.long
def test_the_stack_runs_on_spicedb_and_keeps_its_grants_across_a_restart(tmp_path):
    require_engine()
    path = f"/v1/fleet/domains/{new_id()}"
    with Up(tmp_path, "--spicedb") as up:
        domain = up.http().put(path, json={"slug": "acme"}).json()

    with Up(tmp_path, "--spicedb") as up:
        permissions = ["audit", "decide_violations", "manage", "view_violations"]
        assert up.http().get("/v1/fleet/domains").json()["items"] == [domain | {"permissions": permissions}]
        (engine,) = [each for each in up.family() if "tamperline_local.spicedb_server" in each.cmdline()]
        engine.kill()
        assert up.http().get("/v1/integrity-violations").status_code == 500


@pytest.mark.long
def test_a_taken_port_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = tamperline("up", "--data-dir", tmp_path, "--port", port)

    assert (result.returncode, result.stderr) == (
        1,
        f"tamperline: port {port} is already in use; pass another --port\n",
    )


@pytest.mark.long
@pytest.mark.parametrize("url", ["hunter2", "postgresql://me:hunter2@/db?host=/no/such/socket"])
def test_a_bad_database_url_gets_one_line_without_the_password(tmp_path, url):
    result = tamperline("up", "--data-dir", tmp_path, "--port", "0", TAMPERLINE_DATABASE_URL=url)

    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "TAMPERLINE_DATABASE_URL" in result.stderr
    assert "hunter2" not in result.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "value"), [("OUTBOX_RETENTION_DAYS", "0"), ("INGEST_MAX_BODY_BYTES", "64k"), ("ACCEPTED_STATUS", "201")]
)
def test_a_bad_setting_stops_the_start_in_one_line(tmp_path, name, value):
    result = tamperline("up", "--data-dir", tmp_path, "--port", "0", **{f"TAMPERLINE_{name}": value})

    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert f"TAMPERLINE_{name} must be" in result.stderr


@pytest.mark.long
def test_someone_elses_postgres_folder_is_left_alone(tmp_path):
    (tmp_path / "postgres").mkdir()

    result = tamperline("up", "--data-dir", tmp_path, "--port", "0")

    assert "was not made by tamperline" in result.stderr
    assert (tmp_path / "postgres").stat().st_uid == os.geteuid()


def test_a_token_needs_a_stack_folder(tmp_path):
    result = tamperline("token", "--data-dir", tmp_path / "none", "alice")

    assert result.returncode == 1
    assert "tamperline up" in result.stderr


@pytest.mark.long
def test_the_demo_tells_its_story_and_leaves_nothing(tmp_path):
    seen = set()
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with psutil.Popen([COMMAND, "demo"], stdout=subprocess.PIPE, text=True, env=environment, cwd=tmp_path) as demo:
        output = ""
        for line in demo.stdout:
            output += line
            seen.update(demo.children(recursive=True))

    assert demo.returncode == 0
    assert "packages changed on 6 hosts: 6 verified, 0 pending, 0 with findings." in output
    assert "\n0 violations, 0 chat messages\n" in output
    assert re.findall(r"^chat> (.+) in acme", output, re.MULTILINE) == ["Unsigned change", "Divergence"]
    assert "| Change: content; not as in openssh-server 9.2-2\n" in output
    for part in ("| Path: /usr/sbin/sshd\n", "| Hosts: web-7\n", "\nOK: ", "\nDIVERGENT "):
        assert part in output
    assert re.search(r"as on web-4; .*\nFURTHER: .* 5 hosts made:\n +\+ +4 \| PermitRootLogin yes\n", output)
    assert "--ack --reason 'Planned change'\n5 changed\n" in output
    assert output.count("\n") <= 80
    assert len(seen) > 3
    assert [process for process in seen if process.is_running()] == []
    assert list(tmp_path.iterdir()) == []


def test_the_gateway_takes_its_routes_from_the_template(tmp_path):
    (tmp_path / "template.yaml").write_text(
        (app_root() / "template.yaml").read_text().replace("/v1/whoami", '"/v2/{x}"')
    )
    router = Router(Template(tmp_path / "template.yaml"))

    assert router.match("GET", "/v2/me") == ("AdminFunction", "ANY /v2/{x}", {"x": "me"})
    assert router.match("GET", "/v1/whoami").route_key == "$default"


def test_the_stand_ins_keep_their_secrets_from_other_local_callers(rig):
    guessed = rig.control_url.rpartition("/")[0] + "/guess/secretsmanager"

    assert httpx.post(guessed, json={"SecretId": "Pepper"}).status_code == 404
    assert httpx.get(f"{rig.cloud.url}/moto-api/data.json").status_code == 403
    assert httpx.get(rig.cloud.url, headers={"Origin": "https://example.com"}).status_code == 403


def test_ingest_never_loads_grpc_or_token_code(system, node):
    script = """
import json, sys, types
from ingest.app import handler
status = handler(json.load(sys.stdin), types.SimpleNamespace(aws_request_id="1"))["statusCode"]
print(json.dumps([status, sorted({"grpc", "authzed", "jwt", "cryptography"} & set(sys.modules))]))
"""
    event = json.loads((app_root() / "events" / "ingest.report.202.json").read_text())
    event["pathParameters"]["id"], event["headers"]["authorization"] = node.id, f"Bearer {node.caller.token}"

    output = subprocess.check_output(
        [sys.executable, "-c", script],
        input=json.dumps(event).encode(),
        env=system.rig.environment | system.variables("IngestFunction"),
        cwd=Path(app_root(), "functions"),
    )

    assert json.loads(output.splitlines()[-1]) == [202, []]
