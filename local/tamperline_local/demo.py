"""`tamperline demo`: the product's story, told with its own commands on a stack that is thrown away afterwards."""

import base64
import csv
import hashlib
import os
import queue
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx

from tamperline.db.connection import connect
from tamperline_local import postgres, stack
from tamperline_local.issuer import ADMIN_SUBJECT
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import say

HOSTS, ODD_HOST = 200, "web-137"
PATH = "/usr/sbin/sshd"
OLD, NEW, BACKDOORED = b"sshd 2.3", b"sshd 2.4", b"sshd 2.4 with a backdoor"
_PATIENCE_SECONDS = 90  # past the next run of each schedule
_SILENCE_SECONDS = 3  # longer than the queue's window and the notify function's delay together


def run() -> None:
    with ExitStack() as parts:
        scratch = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="tamperline-demo-")))
        settings = {"TAMPERLINE_NOTIFY_DELAY_SECONDS": "1"}
        if server := os.environ.get("TAMPERLINE_DATABASE_URL"):
            settings["TAMPERLINE_DATABASE_URL"] = parts.enter_context(postgres.scratch_database(server))
        say("Starting PostgreSQL, a stand-in for AWS, an OIDC issuer and the functions ...")
        running = parts.enter_context(stack.running(scratch / "stack", 0, settings, durable=False))
        demo = _Demo(
            running, scratch, parts.enter_context(httpx.Client(base_url=running.url, timeout=40, trust_env=False))
        )
        demo.approve()
        demo.upgrade()
        demo.backdoor()
        demo.triage()
        demo.prove()
        demo.tamper()
    say("\nThe stack is stopped and its data removed. `make run` starts one that stays.")


class _Demo:
    def __init__(self, running: stack.Stack, scratch: Path, http: httpx.Client) -> None:
        self._stack, self._scratch, self._http = running, scratch, http
        self._environment = {name: value for name, value in os.environ.items() if not name.startswith("TAMPERLINE_")}
        self._environment |= {"TAMPERLINE_DATA_DIR": str(running.folder.path), "XDG_STATE_HOME": str(scratch)}
        token = running.issuer.token(ADMIN_SUBJECT, name="Alice", email="alice@example.com")
        self._environment["TAMPERLINE_TOKEN"] = token

    def approve(self) -> None:
        _heading(f"Alice enrols {HOSTS} hosts, adds a Slack channel (a stand-in, printed here), and approves a release")
        names = "".join(f"web-{number}\n" for number in range(1, HOSTS + 1))
        (self._scratch / "fleet.csv").write_text(f"name\n{names}")
        self._run("domains create acme")
        self._run("nodes import fleet.csv --domain acme --keys keys.csv")
        (self._scratch / "slack.url").write_text(self._stack.chat.url)
        self._run("destinations add slack --domain acme --url-file slack.url")
        (self._scratch / "SHA256SUMS").write_text(f"{hashlib.sha256(NEW).hexdigest()}  {PATH}\n")
        self._run("approvals add SHA256SUMS --domain acme --reason 'Release 2.4' --expires 14d")

    def upgrade(self) -> None:
        hosts = [host for host in self._hosts() if host["name"] != ODD_HOST]
        _heading(f"{len(hosts)} hosts are upgraded, and each reports the changed file")
        with ThreadPoolExecutor(2) as agents:
            list(agents.map(lambda host: self._report(host, NEW), hosts))
        _await("the approval to clear the reports", lambda: not self._violations("open"))
        quiet_until = time.monotonic() + _SILENCE_SECONDS
        alerts, cleared = self._alerts(len(hosts)), self._violations("resolved")
        time.sleep(max(0, quiet_until - time.monotonic()))
        messages = self._stack.chat.messages.qsize()
        say(f"{len(alerts)} integrity_alert events on the bus, {len(cleared)} resolved, {messages} chat messages")
        if messages:
            raise CommandError(f"the approved upgrade was not silent: {self._stack.chat.messages.get()}")

    def backdoor(self) -> None:
        _heading(f"The last host, {ODD_HOST}, gets an sshd with a backdoor")
        (host,) = (host for host in self._hosts() if host["name"] == ODD_HOST)
        say(f"POST /v1/nodes/{host['id']}/integrity-violations\n{self._report(host, BACKDOORED)}")
        self._show_chat()

    def triage(self) -> None:
        _heading("Alice acknowledges and resolves it in one action")
        handle = self._show_table("violations list --status open").splitlines()[1].split()[0]
        self._run(f"violations resolve {handle} --ack --reason 'Host isolated and rebuilt'")
        self._show_chat(only=("Path", "Hosts"))
        self._show_table(f"audit list --domain acme --object-id violation:{handle}")

    def prove(self) -> None:
        _heading("An auditor verifies the audit chain, and the evidence that it vouches for")
        self._run("audit export acme.ndjson --domain acme")
        self._run("audit verify --domain acme --evidence")

    def tamper(self) -> None:
        _heading("The database's owner makes the backdoor look like the release")
        self._sql("UPDATE node_integrity_violation SET observed_checksum = sha256('sshd 2.4')")
        self._run("audit verify --domain acme --evidence", exits=1)
        self._show_chat(only=("Host:", "Next"))

    def _hosts(self) -> list[dict[str, str]]:
        return list(csv.DictReader((self._scratch / "keys.csv").read_text().splitlines()))

    def _report(self, host: dict[str, str], content: bytes) -> str:
        """As the host's agent would."""
        violation = {
            "kind": "binary_checksum",
            "detected_by": "inotify",
            "artifact_id": PATH,
            "expected_checksum": _checksum(OLD),
            "observed_checksum": _checksum(content),
        }
        path = f"/v1/nodes/{host['id']}/integrity-violations"
        return self._request("POST", path, host["key"], json={"violations": [violation]}).text

    def _violations(self, status: str) -> list[Any]:
        query = {"status": status, "limit": HOSTS}
        return list(
            self._request("GET", "/v1/integrity-violations", self._stack.admin_token, params=query).json()["items"]
        )

    def _request(self, method: str, path: str, token: str, **options: Any) -> httpx.Response:
        answer = self._http.request(method, path, headers={"Authorization": f"Bearer {token}"}, **options)
        if not answer.is_success:
            raise CommandError(f"{method} {path} answered {answer.status_code}: {answer.text}")
        return answer

    def _alerts(self, expected: int) -> list[Any]:
        alerts: list[Any] = []

        def arrived() -> bool:
            while events := self._stack.cloud.receive(self._stack.alerts_queue_url, wait=0):
                alerts.extend(event for event in events if event["detail-type"] == "integrity_alert")
            return len(alerts) >= expected

        _await("the alerts to reach the bus", arrived)
        return alerts

    def _show_chat(self, *, only: tuple[str, ...] = ()) -> None:
        """`only` has the labels of the lines to show below the title."""
        try:
            message = self._stack.chat.messages.get(timeout=_PATIENCE_SECONDS)
        except queue.Empty:
            raise CommandError(f"waited {_PATIENCE_SECONDS} seconds in vain for a chat message") from None
        title, *lines = message.split("\n")
        say("\n".join([title, *(line for line in lines if not only or line.lstrip(" |").startswith(only))]))

    def _run(self, command: str, *, exits: int = 0) -> None:
        done = subprocess.run(
            _arguments(command), cwd=self._scratch, env=self._environment, capture_output=True, text=True
        )
        if done.returncode != exits:
            raise CommandError(f"`tamperline {command}` exited {done.returncode}: {done.stderr or done.stdout}")
        say(f"$ tamperline {command}\n{done.stdout.rstrip()}")

    def _show_table(self, command: str) -> str:
        """On a terminal of its own, because a pipe would get the columns that are meant for scripts."""
        screen, terminal = os.openpty()
        environment, shown = self._environment | {"COLUMNS": "100"}, b""
        with (
            os.fdopen(screen, "rb", buffering=0) as output,
            subprocess.Popen(
                _arguments(command), cwd=self._scratch, env=environment, stdout=terminal, stderr=terminal
            ) as process,
        ):
            os.close(terminal)
            with suppress(OSError):  # how Linux says that the command has closed its terminal
                while part := output.read(4096):
                    shown += part
        table = shown.decode(errors="replace").replace("\r\n", "\n").rstrip()
        if process.returncode:
            raise CommandError(f"`tamperline {command}` exited {process.returncode}: {table}")
        say(f"$ tamperline {command}\n{table}")
        return table

    def _sql(self, statement: str) -> None:
        say(f"sql> {statement}")
        with connect(self._stack.database_url) as db:
            db.execute("SET search_path = plexsphere")
            db.execute(statement)


def _await(what: str, has_happened: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not has_happened():
        if time.monotonic() > deadline:
            raise CommandError(f"waited {_PATIENCE_SECONDS} seconds in vain for {what}")
        time.sleep(0.2)


def _checksum(content: bytes) -> str:
    return base64.b64encode(hashlib.sha256(content).digest()).decode()


def _arguments(command: str) -> list[str]:
    return [sys.executable, "-P", "-m", "tamperline_cli", *shlex.split(command)]


def _heading(text: str) -> None:
    say(f"\n# {text}")
