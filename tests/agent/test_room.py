"""The agent runs as root on every host, so it holds none of the operator's code and none of their credentials."""

import subprocess
import sys
from pathlib import Path

import pytest

from tamperline_terminal import state
from tamperline_terminal.service_address import LOGIN_FILE

ENTRY_POINT = {"tamperline_cli", "tamperline_cli.main", "tamperline_cli.command_table"}

# Prints the exit codes of the three commands, and then all that they have loaded.
RUN_ALL = """
import sys
from tamperline_cli.main import run
lines = ["enrol --node-key-file key", "scan --binary tool", "report --from aide aide.json"]
print(*[run(line.split()) for line in lines])
print(*sys.modules)
"""


def test_the_agents_commands_load_only_the_entry_point_of_the_operators_command(cli, node, monkeypatch):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    Path("key").write_text(node.caller.token)
    Path("tool").write_text("good")
    Path("aide.json").write_text('{"outline": "AIDE found NO differences"}')

    *_, codes, loaded = subprocess.check_output([sys.executable, "-c", RUN_ALL], text=True).splitlines()

    assert codes == "0 0 0"
    assert {name for name in loaded.split() if name.split(".")[0] == "tamperline_cli"} == ENTRY_POINT


@pytest.fixture
def expired_login(cli, front, monkeypatch):
    """The only hint of the service. To renew it, the command would call the front too."""
    monkeypatch.delenv("TAMPERLINE_URL")
    monkeypatch.delenv("TAMPERLINE_TOKEN")
    renewal = {"refresh_token": "r", "token_endpoint": f"{front.url}/token", "client_id": "c", "expires_at": 0}
    state.save(LOGIN_FILE, {"url": front.url, "access_token": "expired", **renewal})


def test_a_scan_finds_the_service_of_the_last_login_and_leaves_its_tokens_alone(
    front, cli, node, expired_login, monkeypatch
):
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", node.caller.token)
    Path("tool").write_text("good")

    cli("scan", "--binary", "tool")

    assert {(each.path.rpartition("/")[0], each.headers["authorization"]) for each in front.seen} == {
        (f"/v1/nodes/{node.id}", f"Bearer {node.caller.token}")
    }
