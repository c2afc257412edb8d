"""`tamperline demo`: the product's story, on a stack that is thrown away afterwards."""

import base64
import hashlib
import json
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx

from tamperline.db.connection import connect, one
from tamperline.ids import uuid7
from tamperline_cli.errors import Problem
from tamperline_cli.local import postgres, stack
from tamperline_cli.output import say


def run() -> None:
    with ExitStack() as parts:
        scratch = Path(parts.enter_context(tempfile.TemporaryDirectory(prefix="tamperline-demo-")))
        settings = {}
        if server := os.environ.get("TAMPERLINE_DATABASE_URL"):
            settings["TAMPERLINE_DATABASE_URL"] = parts.enter_context(postgres.scratch_database(server))
        say("Starting PostgreSQL, a stand-in for AWS, an OIDC issuer and the functions ...")
        running = parts.enter_context(stack.running(scratch / "stack", 0, settings))
        http = parts.enter_context(httpx.Client(base_url=running.url, trust_env=False, timeout=30))
        _story(running, http, scratch)
    say("\nDone. The stack is stopped and its data removed.")


def _story(running: stack.Stack, http: httpx.Client, scratch: Path) -> None:
    def call(method: str, path: str, body: object, token: str = running.admin_token) -> Any:
        response = http.request(method, path, json=body, headers={"Authorization": f"Bearer {token}"})
        if response.is_error:
            raise Problem(f"{method} {path} answered {response.status_code}: {response.text}")
        return response.json()

    domain, node, project, resource = (str(uuid7()) for _ in range(4))
    call("PUT", f"/v1/fleet/domains/{domain}", {"slug": "acme"})
    call("PUT", f"/v1/fleet/nodes/{node}", {"domain_id": domain, "project_id": project, "resource_id": resource})
    key = call("POST", f"/v1/fleet/nodes/{node}/key", {})["token"]
    _show("Enrolled a Domain and a node", {"domain_id": domain, "node_id": node})

    binary = scratch / "plexd"
    binary.write_text("#!/bin/sh\necho healthy\n")
    expected = hashlib.sha256(binary.read_bytes()).digest()
    binary.write_text("#!/bin/sh\necho tampered\n")
    observed = hashlib.sha256(binary.read_bytes()).digest()
    _show(f"Someone changed {binary}", {"expected": expected.hex(), "observed": observed.hex()})

    violation = {"kind": "binary_checksum", "detected_by": "inotify", "artifact_id": str(binary)}
    violation |= {"expected_checksum": base64.b64encode(expected).decode()}
    violation |= {"observed_checksum": base64.b64encode(observed).decode()}
    receipt = call("POST", f"/v1/nodes/{node}/integrity-violations", {"violations": [violation]}, key)
    _show("The node reported it, and got a receipt", receipt)

    alert = _next_event(running)
    _show(f"The {alert['detail-type']} event, as read from the bus's queue", alert["detail"])

    (row,) = call("GET", "/v1/integrity-violations?status=open", None)["items"]
    path = f"/v1/integrity-violations/{row['id']}"
    _show("An operator acknowledges it", call("POST", f"{path}/acknowledge", {"reason": "Host isolated"}))
    call("POST", f"{path}/resolve", {"reason": "Host rebuilt"})
    _show("... and resolves it. Its history", call("GET", path, None)["history"])

    with connect(running.database_url) as db:
        query = "SELECT canonical_bytes FROM plexsphere.audit_entry WHERE evidence_id = %s"
        _show("The audit entry", json.loads(one(db.execute(query, (alert["detail"]["event_id"],)))[0]))


def _next_event(running: stack.Stack) -> dict[str, Any]:
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        for event in running.cloud.receive(running.alerts_queue_url):
            return event
    raise Problem("no alert reached the bus within 30 seconds")


def _show(title: str, value: object) -> None:
    say(f"\n{title}\n{json.dumps(value, indent=2)}")
