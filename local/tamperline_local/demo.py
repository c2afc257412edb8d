"""`tamperline demo`: the product's story, told with its own commands on a stack that is thrown away afterwards."""

import csv
import os
import queue
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx

from tamperline.db.connection import connect
from tamperline_local import demo_packages, postgres, stack
from tamperline_local.demo_packages import AFTER, BEFORE, COMPONENT, SSHD, SUITE
from tamperline_local.issuer import ADMIN_SUBJECT
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import say

HOSTS = [f"web-{number}" for number in range(1, 8)]
*_OTHER_HOSTS, _BACKDOORED_HOST = HOSTS
_ODD_HOST = "web-4"
_SSHD_CONFIG = "etc/ssh/sshd_config"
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
        demo.set_up(parts.enter_context(demo_packages.serving(scratch / "mirror")))
        demo.upgrade()
        demo.backdoor()
        demo.same_edit()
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

    def set_up(self, mirror: str) -> None:
        _heading(f"Alice enrols {len(HOSTS)} hosts, adds a Slack channel (a stand-in), and their signed repository")
        (self._scratch / "fleet.csv").write_text("\n".join(["name", *HOSTS, ""]))
        self._run("domains create acme")
        self._run("nodes import fleet.csv --domain acme --keys keys.csv")
        (self._scratch / "slack.url").write_text(self._stack.chat.url)
        self._run("destinations add slack --domain acme --url-file slack.url")
        (self._scratch / "archive.asc").write_text(demo_packages.publish(self._scratch / "mirror", BEFORE + AFTER))
        self._run(f"sources add apt {mirror} {SUITE} {COMPONENT} --key archive.asc --domain acme")
        for host in HOSTS:
            demo_packages.install(self._scratch / host, BEFORE)
            self._configure(host, "PasswordAuthentication yes")
        say(self._scan(HOSTS))

    def upgrade(self) -> None:
        hosts = _OTHER_HOSTS
        _heading(f"Patch day: {len(hosts)} hosts upgrade {len(AFTER)} packages, and nobody has announced it")
        for host in hosts:
            demo_packages.install(self._scratch / host, AFTER)
        say(self._scan(hosts))
        (domain,) = self._get("/v1/fleet/domains")["items"]
        rollout = f"/v1/domains/{domain['id']}/rollout"
        _await("the upgrades to be verified", lambda: self._get(rollout)["verified_node_count"] == len(hosts))
        time.sleep(_SILENCE_SECONDS)
        self._show_table("packages rollout --domain acme")
        violations, messages = self._get("/v1/integrity-violations")["items"], self._stack.chat.messages.qsize()
        say(f"{len(violations)} violations, {messages} chat messages")
        if violations or messages:
            raise CommandError("the patch day was not silent")

    def backdoor(self) -> None:
        _heading(f"The last host, {_BACKDOORED_HOST}, upgrades too, and its sshd gets a backdoor")
        demo_packages.install(self._scratch / _BACKDOORED_HOST, AFTER)
        (self._scratch / _BACKDOORED_HOST / SSHD.lstrip("/")).write_text("sshd with a backdoor")
        self._scan([_BACKDOORED_HOST])
        self._show_chat("Unsigned change", ("Path", "Change", "Hosts", "Urgent"))
        _await("the alert to reach the bus", self._has_alert)
        say("1 integrity_alert event on the bus")

    def same_edit(self) -> None:
        _heading("A tool rewrites sshd_config on the other hosts. No two files are equal, and one has a further line")
        for host in _OTHER_HOSTS:
            further = ["PermitRootLogin yes"] if host == _ODD_HOST else []
            self._configure(host, "PasswordAuthentication no", f"HostCertificate /etc/ssh/{host}-cert.pub", *further)
        self._scan(_OTHER_HOSTS)
        table = self._show_table("violations groups --path /etc/")
        handle = next(line.split()[0] for line in table.splitlines() if "same edit" in line)
        self._run(f"violations resolve --group {handle} --ack --reason 'Planned change'")

    def prove(self) -> None:
        _heading("An auditor verifies the audit chain, and the evidence that it vouches for")
        self._run("audit export acme.ndjson --domain acme")
        self._run("audit verify --domain acme --evidence")

    def tamper(self) -> None:
        _heading("The database's owner makes the backdoor look like the signed sshd")
        self._sql("UPDATE node_integrity_violation SET observed_checksum = expected_checksum WHERE artifact_id ~ 'bin'")
        self._run("audit verify --domain acme --evidence", exits=1)
        self._show_chat("Divergence", ("Host:", "Next"))

    def _configure(self, host: str, *lines: str) -> None:
        path = self._scratch / host / _SSHD_CONFIG
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(["UsePAM yes", *lines, ""]))

    def _scan(self, hosts: Sequence[str]) -> str:
        """Each host is a folder. Returns the first one's command and output."""
        keys = {
            row["name"]: row["key"] for row in csv.DictReader((self._scratch / "keys.csv").read_text().splitlines())
        }

        def scan(host: str) -> str:
            own = {"TAMPERLINE_NODE_KEY": keys[host], "XDG_STATE_HOME": str(self._scratch / f"{host}.state")}
            return self._output(f"scan --root {host} --path /usr --path /etc", own)

        with ThreadPoolExecutor(2) as agents:
            shown, *_ = agents.map(scan, hosts)
        return shown

    def _get(self, path: str) -> Any:
        answer = self._http.get(path, headers={"Authorization": f"Bearer {self._stack.admin_token}"})
        if not answer.is_success:
            raise CommandError(f"GET {path} answered {answer.status_code}: {answer.text}")
        return answer.json()

    def _has_alert(self) -> bool:
        events = self._stack.cloud.receive(self._stack.alerts_queue_url, wait=0)
        return any(event["detail-type"] == "integrity_alert" for event in events)

    def _show_chat(self, kind: str, labels: tuple[str, ...]) -> None:
        """The next message whose title begins with `kind`, and those of its lines that have these labels."""
        message = ""
        try:
            while not message.startswith(f"chat> {kind}"):
                message = self._stack.chat.messages.get(timeout=_PATIENCE_SECONDS)
        except queue.Empty:
            raise CommandError(f"waited {_PATIENCE_SECONDS} seconds in vain for a chat message") from None
        title, *lines = message.split("\n")
        say("\n".join([title, *(line for line in lines if line.lstrip(" |").startswith(labels))]))

    def _run(self, command: str, *, exits: int = 0) -> None:
        say(self._output(command, {}, exits=exits))

    def _output(self, command: str, variables: dict[str, str], *, exits: int = 0) -> str:
        done = subprocess.run(
            _arguments(command), cwd=self._scratch, env=self._environment | variables, capture_output=True, text=True
        )
        if done.returncode != exits:
            raise CommandError(f"`tamperline {command}` exited {done.returncode}: {done.stderr or done.stdout}")
        return f"$ tamperline {command}\n{done.stdout.rstrip()}"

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


def _arguments(command: str) -> list[str]:
    return [sys.executable, "-P", "-m", "tamperline_cli", *shlex.split(command)]


def _heading(text: str) -> None:
    say(f"\n# {text}")
