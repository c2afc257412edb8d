"""The half of the surface that shows when the command runs against the real handlers.

That is exit codes, `--json` output, piped columns and events. No step reads what an earlier command printed, so a break
in one command is named and does not stop the others.
"""

import contextlib
import csv
import io
import json
import os
import re
import shlex
import tempfile
from pathlib import Path
from unittest import mock

from tamperline_cli import main
from tamperline_client import Client, Spooled
from tests.support import system as systems
from tests.support import wire
from tests.support.audit import Chain
from tests.support.system import expect, new_id, violation

FORMS = {
    "time": r"\d{4}-\d\d-\d\dT[\d:.]+Z",
    "hash": r"[0-9a-f]{64}",
    "uuid": r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
    "start of a hash": r"[0-9a-f]{10,63}",
    "handle": r"[0-9a-f]{8}",
    "node key": r"nsk_\w+_[\w-]{64}",
}
ENUMERATIONS = ("kind", "kinds", "status", "cause", "recommended_action")


def surface(rig):
    with (
        systems.running(rig) as system,
        wire.running(system) as front,
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.dict(
            os.environ,
            XDG_STATE_HOME=folder,
            TAMPERLINE_DATA_DIR=folder,
            TAMPERLINE_URL=front.url,
            TAMPERLINE_TOKEN=system.admin.token,
        ),
    ):
        chain = Chain(system)
        names = {"ADMIN": system.admin.id, "DOMAIN": chain.id, "NODE": chain.node.id, "FOLDER": str(Path.cwd())}
        shell = Shell(names)
        for steps in (fleet, triage, host, outage, outbox, audit):
            steps(shell, system, chain)
        system.relay()
        for event in system.events():
            name = f"event {event['detail-type']}"
            shell.things[name] = {"source": event["source"]}
            shell.note_shape(f"{name} > detail", event["detail"])
        return shell.things


class Shell:
    """Runs command lines, and notes what a script would see. `names` stand for values that differ from run to run."""

    def __init__(self, names):
        self.names, self.things = names, {}

    def run(self, line, when="", *, stdin=None, **variables):
        """Note the exit code, and the shape of JSON output."""
        self.last = f"run `tamperline {line}`" + (when and f" when {when}")
        assert self.last not in self.things
        with (
            mock.patch.dict(os.environ, {f"TAMPERLINE_{name}": value for name, value in variables.items()}),
            mock.patch("sys.stdin", stdin or io.StringIO()),
            contextlib.redirect_stdout(io.StringIO()) as out,
            contextlib.redirect_stderr(io.StringIO()),
        ):
            code = main.run([self.names.get(word, word) for word in shlex.split(line)])
        self.things[self.last] = {"exit code": int(code)}
        lines = [each for each in out.getvalue().splitlines() if not each.startswith('{"_aws"')]  # handlers' metrics
        if line.endswith(("--json", "--format ndjson")):
            with contextlib.suppress(ValueError):
                self.note_shape(f"{self.last} > output", json.loads("\n".join(lines)))
        return lines

    def pipe(self, line, delimiter="\t"):
        """Also note the first line's cells."""
        cells = next(csv.reader(self.run(line), delimiter=delimiter), [])
        names = {value: name for name, value in self.names.items()}
        self.things[self.last]["columns"] = [names.get(cell) or form(cell, FORMS) or self.named(cell) for cell in cells]

    def both(self, line):
        self.pipe(line)
        self.run(f"{line} --json")

    def named(self, text):
        for name, value in self.names.items():
            text = re.sub(rf"(?<![\w-]){re.escape(value)}(?![\w-])", name, text)
        return text

    def note_shape(self, name, value):
        facts = self.things.setdefault(name, {})
        kind = (isinstance(value, str) and form(value, ("time", "hash"))) or type(value).__name__
        facts["types"] = sorted({*facts.get("types", ()), kind})
        if isinstance(value, dict):
            for field, part in value.items():
                self.note_shape(f"{name} > {self.named(field)}", part)
        elif isinstance(value, list):
            for item in value:
                self.note_shape(f"{name} > each item", item)
        elif name.removesuffix(" > each item").rpartition(" > ")[2] in ENUMERATIONS:
            facts["values"] = sorted({*facts.get("values", ()), value})


def form(text, among):
    return next((f"<{name}>" for name in among if re.fullmatch(FORMS[name], text)), None)


def fleet(shell, system, chain):
    shell.names |= {"NEW_DOMAIN": new_id(), "NEW_NODE": new_id()}
    shell.run("domains rename DOMAIN acme --json")
    shell.both("domains list")
    shell.both("domains create other --id NEW_DOMAIN")
    shell.both("nodes add web-1 -d other --id NEW_NODE")
    shell.both("nodes key NEW_NODE")
    shell.both("nodes list -d other")
    shell.run("nodes revoke-key NEW_NODE")
    Path("nodes.csv").write_text(f"id,project_id,resource_id,name\n{shell.names['NEW_NODE']},{chain.id},{new_id()},db")
    shell.pipe("nodes import nodes.csv -d other --dry-run")
    shell.run("nodes delete NEW_NODE", "nobody can confirm")
    shell.run("nodes delete NEW_NODE -y")
    shell.run("grants add ADMIN member --group soc")
    shell.both("grants list --group soc")
    shell.run("grants revoke ADMIN member --group soc")
    shell.both("whoami")
    shell.run("whoami", "there is no token", TOKEN="")
    shell.run("whoami", "the token is refused", TOKEN="nonsense")
    shell.run("whoami --no-such-option")
    shell.run("login --with-token", "interrupted", stdin=mock.Mock(read=mock.Mock(side_effect=KeyboardInterrupt)))


def triage(shell, system, chain):
    shell.names |= {"ID": chain.untouched, "OTHER_ID": chain.host_key}
    expect(chain.node.report(*[violation(kind="hook_checksum", artifact_id="hook")] * 2), 202)
    shell.pipe("violations list --kind host_key")
    shell.both("violations groups --kind hook")
    shell.run("violations ack ID -r seen --json")
    shell.run("violations ack ID -r seen", "it is acknowledged")
    shell.run("violations list --json")
    shell.run("violations show ID --json")
    shell.pipe("violations export", delimiter=",")
    shell.run("violations export --status acknowledged --format ndjson")
    shell.run("violations resolve ID -r mended --json")
    shell.run("violations reopen ID -r back --json")
    for action in ("ack", "resolve", "reopen"):
        shell.run(f"violations {action} ID OTHER_ID -r both --json")
    shell.run("violations resolve ID OTHER_ID -r both --json", "they are open")


def host(shell, system, chain):
    key = chain.node.caller.token
    Path("agent").write_text("good")
    shell.run("scan --binary agent", "there is no node key")
    shell.run("scan --binary agent", NODE_KEY=key)
    Path("agent").write_text("bad")
    shell.run("scan --json", "a file has changed", NODE_KEY=key)
    Path("agent").unlink()
    shell.run("scan --json", "a file is gone", NODE_KEY=key)


def outage(shell, system, chain):
    """Without a URL the command takes TAMPERLINE_DATA_DIR for a stopped stack, and so does not wait to retry."""
    shell.run("whoami", "the service is down", URL="")
    shell.run("audit verify --platform", "the service is down", URL="")
    shell.run("violations ack ID -r later", "the service is down", URL="", SPOOL="spool")
    shell.run("sync --json", "the service is down", URL="", SPOOL="spool")
    with contextlib.suppress(Spooled):
        Client(None, ledger_token="unused", spool="spool").ledger_action(
            "ack", chain.host_key, tenant=chain.id, reason_code="rotated"
        )
    shell.run("sync", "the ledger's token is missing", SPOOL="spool")
    token = system.admin.ledger_credentials()["Authorization"].removeprefix("Bearer ")
    shell.run("sync --json", SPOOL="spool", LEDGER_TOKEN=token)


def outbox(shell, system, chain):
    park = "UPDATE outbox_events SET parked_at = now(), last_error = 'Refused' WHERE event_type = 'integrity_alert'"
    system.db.execute(park)
    shell.both("outbox list")
    shell.run("outbox replay --json")


def audit(shell, system, chain):
    seqs = {entry["relation"]: str(entry["seq"]) for entry in reversed(system.entries(chain.id))}
    shell.names |= {"ENROL_SEQ": seqs["node.enrol"], "REPORT_SEQ": seqs["node_integrity_violations.record"]}
    shell.both("audit list -d DOMAIN --relation node.enrol")
    shell.run("audit get REPORT_SEQ -d DOMAIN --json")
    shell.run("audit checkpoint -d DOMAIN --json")
    shell.names["LENGTH"] = str(chain.checkpoints()[0]["length"])
    shell.both("audit checkpoints -d DOMAIN")
    shell.run("audit erase ADMIN -d DOMAIN -y --json")
    shell.run("audit accept-restore -r drill -d DOMAIN -y --json")
    shell.run("audit verify -d DOMAIN --evidence --json")
    Path("key.pem").write_text("\n".join(shell.run("audit public-key")))
    shell.run("audit export sound.ndjson -d DOMAIN")
    shell.run("audit verify-file sound.ndjson --key key.pem --json")
    shell.run("audit verify-file missing.ndjson --key key.pem")

    chain.rewrite(4)
    shell.run("audit verify -d DOMAIN --json", "the chain diverges")
    shell.run("audit export divergent.ndjson -d DOMAIN")
    shell.run("audit verify-file divergent.ndjson --key key.pem --json")
    system.invoke("AuditFunction", {"sweep": True})
