"""`tamperline up`: serve until told to stop, and print what reaches the bus and the chat."""

import base64
import json
import os
import secrets
import shlex
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tamperline.fleet.keys import NodeKey
from tamperline_client.files import write_private
from tamperline_local import stack
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import escaped, say

_EVENTS_IN_PERIOD, _PERIOD_SECONDS = 25, 5
_NODE_NEWS = {
    "node_silent": "has gone silent",
    "node_overdue": "has stopped scanning",
    "node_succeeded": "has a successor",
    "node_reappeared": "has used its key after being retired",
    "node_returned": "is back",
    "node_retired": "was retired",
    "node_deletion_begun": "is being deleted",
    "node_deleted": "was deleted",
}


def serve(data_dir: Path, port: int, *, with_spicedb: bool) -> None:
    with stack.running(data_dir, port, os.environ, watch=True, echo=True, with_spicedb=with_spicedb) as running:
        with suppress(OSError, RuntimeError):  # only a convenience, and a service account may have no home
            state.save("stack.json", {"data_dir": str(running.folder.path)})
        _print_welcome(running)
        _watch(running)


def _watch(running: stack.Stack) -> None:
    events = EventLines()
    with (running.folder.logs / "events.log").open("a", encoding="utf-8", buffering=1) as log:
        while True:
            if running.postgres and running.postgres.process.poll() is not None:
                raise CommandError(f"PostgreSQL has stopped; see {running.folder.logs / 'postgres.log'}")
            records = running.cloud.take(stack.WATCH_QUEUE, 1000, wait=1)
            if records:
                running.cloud.settle(stack.WATCH_QUEUE, done=[each["receiptHandle"] for each in records], again={})
            log.write("".join(f"{record['body']}\n" for record in records))
            for line in events.lines([json.loads(record["body"]) for record in records], time.monotonic()):
                say(line)
            while not running.chat.messages.empty():
                say(running.chat.messages.get())
            time.sleep(0.2)  # so that a flood is read in a few large calls


class EventLines:
    """Events in full while they are few. A flood gets one line of counts for each period, and so hides no chat."""

    def __init__(self) -> None:
        self._ends = 0.0
        self._room = _EVENTS_IN_PERIOD
        self._counts: Counter[str] = Counter()

    def lines(self, events: Iterable[Mapping[str, Any]], now: float) -> Iterator[str]:
        if now >= self._ends:
            if self._counts:
                counts = ", ".join(f"{count:,} {escaped(name)}" for name, count in self._counts.most_common(10))
                yield f"... and {counts}; see logs/events.log"
            self._room = 0 if self._counts.total() > _EVENTS_IN_PERIOD else _EVENTS_IN_PERIOD
            self._ends, self._counts = now + _PERIOD_SECONDS, Counter()
        for event in events:
            if self._room:
                self._room -= 1
                yield describe(event["detail-type"], event["detail"])
            else:
                self._counts[event["detail-type"]] += 1


def describe(detail_type: str, detail: Mapping[str, Any]) -> str:
    """The event as it is, on one line. One about a node's life is followed by a line in words."""
    line = f"{detail_type} {json.dumps(detail)}"
    if detail_type not in _NODE_NEWS:
        return line
    news = [f"{escaped(detail.get('node_name') or detail['node_id'])} {_NODE_NEWS[detail_type]}."]
    if detail_type == "node_silent" and "last_seen_at" in detail:
        news.append(f"It was last seen at {detail['last_seen_at']}.")
    if "violations_deleted" in detail:
        news.append(f"Violations deleted with it: {detail['violations_deleted']}.")
    return f"{line}\n  Node {' '.join(news)}"


def _print_welcome(running: stack.Stack) -> None:
    # Credentials go into files for curl to read, so that they are in no terminal's log and no process list.
    header, example = running.folder.path / "admin.header", running.folder.path / "example.curl"
    write_private(header, f"Authorization: Bearer {running.admin_token}\n")
    write_private(example, _example(running))
    say(f"tamperline is up at {running.url}")
    say(f"Its data, logs and stack.json are in {running.folder.path}")
    say(f"\nOpen the console, signed in as the admin:\n  {running.console_link}")
    say("Ask who you are:")
    say(f"  curl -sS -H {shlex.quote(f'@{header}')} {running.url}/v1/whoami")
    say("Enrol an example Domain and node, and report a violation:")
    say(f"  curl --config {shlex.quote(str(example))}")
    say("\nLines that begin with `chat>` are what a Slack channel would get.")
    say("Alerts appear here. Ctrl-C stops the stack.")


def _example(running: stack.Stack) -> str:
    domain, node, project, resource = (
        str(uuid.uuid5(uuid.NAMESPACE_DNS, f"{name}.example")) for name in ("domain", "node", "project", "resource")
    )
    key = NodeKey(uuid.UUID(node), secrets.token_bytes(32))
    violation = {
        "kind": "binary_checksum",
        "detected_by": "inotify",
        "artifact_id": "/usr/sbin/sshd",
        "observed_checksum": base64.b64encode(secrets.token_bytes(32)).decode(),
    }
    admin = running.admin_token
    enrolment = {"domain_id": domain, "project_id": project, "resource_id": resource, "name": "example-1"}
    steps = [
        ("PUT", f"fleet/domains/{domain}", admin, {"slug": "example"}),
        ("PUT", f"fleet/nodes/{node}", admin, enrolment),
        ("POST", f"fleet/nodes/{node}/key", admin, {"secret": base64.b64encode(key.secret).decode()}),
        ("POST", f"nodes/{node}/integrity-violations", key.token("local"), {"violations": [violation]}),
    ]
    return "next\n".join(
        f'request = {method}\nurl = "{running.url}/v1/{path}"\nheader = "Authorization: Bearer {token}"\n'
        f'data = {json.dumps(json.dumps(body))}\nsilent\nshow-error\nwrite-out = "  <- {method} /v1/{path}\\n"\n'
        for method, path, token, body in steps
    )
