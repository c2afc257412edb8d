"""`python -m tests.support.release FOLDER` stores what this release's users would have, for test_stored_data.py."""

import base64
import json
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from tamperline.watching.watch import HOOK
from tamperline_agent.scan import baseline, first_format
from tamperline_cli.audit import export_file
from tamperline_client import Client, Spooled
from tamperline_local import postgres
from tamperline_local.template import app_root
from tests.support import listener, proofs, rig, stored, wire
from tests.support import system as systems
from tests.support.audit import Chain, erase
from tests.support.system import PLATFORM, VIOLATIONS, Caller, checksum, expect, ledger_headers, violation

PEPPER = "the-pepper-of-the-stored-release-which-is-no-secret"


def run_a_fleet(system, parts):
    """A Domain with a team, enrolled hosts, an approved upgrade, and a destination that was told of the rest."""
    domain_id = system.domain("fleet")
    responder = system.person((f"domain:{domain_id}", "responder"), name="On call", email="on-call@example.com")
    terms = {"domain_id": domain_id, "expires_in_seconds": 600, "max_uses": 5}
    enrolling = Caller(system, expect(system.admin.post("/v1/fleet/enrolment-tokens", terms), 201)["token"])
    expect(enrolling.post("/v1/enrol", {"name": "web-1"}), 201)
    node, retired = system.node(domain_id, name="web-2"), system.node(domain_id, name="web-3")
    expect(node.heartbeat(), 200)
    approval = {"reason": "An upgrade", "any_path": True, "artifacts": [{"checksum": checksum("upgraded")}]}
    expect(system.admin.post(f"/v1/domains/{domain_id}/approvals", approval), 201)
    hook = parts.enter_context(listener.running(system, domain_id))
    node.violation_id(observed_checksum=checksum("upgraded"))
    setuid = {"expected_attributes": {"mode": "755"}, "observed_attributes": {"mode": "4755"}}
    suspect = retired.violation_id(change="attributes", artifact_id="/bin/sh", **setuid)
    assert len(hook.hear()) == 1
    expect(responder.decide("acknowledge", suspect), 200)
    expect(system.admin.post(f"/v1/fleet/nodes/{retired.id}/retire"), 200)
    return domain_id


def live_a_little(system):
    chain, gone = Chain(system), system.person((PLATFORM, "auditor"))
    expect(gone.decide("acknowledge", chain.untouched, "größe\0"), 200)
    erase(system.admin, chain.path, gone.id)
    system.run_scheduled_job()
    expect(system.admin.post(f"{chain.path}/restore", {"reason": "A drill"}), 201)
    action = {"action": "ack", "reason_code": "rotated", "metadata": {"ticket": 7}}
    headers = ledger_headers(chain.id) | system.admin.ledger_credentials()
    expect(system.anonymous.post(f"/ledger/findings/{chain.host_key}/actions", action, headers=headers), 202)
    deleted = system.node(chain.id)
    deleted.violation_id()
    expect(system.admin.delete(f"/v1/fleet/nodes/{deleted.id}"), 204)
    system.notify()
    system.relay()
    system.run_scheduled_job()
    return chain


def other_buckets(system):
    """Their objects in base64, by the end of the bucket's name and by key."""

    def objects(bucket):
        keys = [each["Key"] for each in system.s3.list_objects_v2(Bucket=bucket)["Contents"]]
        return {
            key: base64.b64encode(system.s3.get_object(Bucket=bucket, Key=key)["Body"].read()).decode() for key in keys
        }

    return {name: objects(f"{system.bucket}-{name}") for name in ("progress", "destinations")}


def main(folder):
    folder.mkdir(exist_ok=True)
    with ExitStack() as parts:
        system = parts.enter_context(systems.running(parts.enter_context(rig.running(pepper=PEPPER))))
        front = parts.enter_context(wire.running(system))
        fleet_id = run_a_fleet(system, parts)
        chain = live_a_little(system)
        (folder / "proof.json").write_bytes(proofs.ask(system.admin, chain.decided).raise_for_status().content)
        api = Client(front.url, system.admin.token)
        audit, key = api.audit(chain.id), api.signing_key()
        (folder / "key.pem").write_text(key)
        with (folder / "export.ndjson").open("wb") as file:
            export_file.write(file, chain.id, key, [*audit.restores(), *audit.checkpoints()], audit.proofs())
        shown = [expect(system.admin.get(f"{VIOLATIONS}/{row['id']}"), 200) for row in system.admin.all(VIOLATIONS)]
        facts = {"pepper": PEPPER, "domain_id": chain.id, "node_key": chain.node.caller.token, "violations": shown}
        facts |= {"entries": list(audit.entries()), "fleet_id": fleet_id, "lists": stored.lists(system, fleet_id)}
        system.deliver_receipts()
        (folder / "facts.json").write_text(json.dumps(facts, indent=1))
        (folder / "bucket.json").write_text(
            json.dumps({key: system.read(key).decode() for key in system.objects()}, indent=1)
        )
        (folder / "other-buckets.json").write_text(json.dumps(other_buckets(system), indent=1))
        dump = [
            postgres.binaries() / "pg_dump",
            "--no-owner",
            "--no-acl",
            "--restrict-key=release",
            system.database_url,
        ]
        (folder / "database.sql").write_bytes(subprocess.check_output(dump))

    with suppress(Spooled):
        Client(None, node_key=facts["node_key"], spool=folder / "spool.ndjson").report(
            [violation(artifact_id="spooled")]
        )
    watched = {HOOK: {"/nonexistent/hooks": {"/nonexistent/hooks/pre": systems.checksum("good")}}}
    with baseline.opened(folder / "baseline.json") as new:
        first_format.take_over({"format": first_format.FORMAT, "watched": watched, "pending": None}, new)
    for lock in folder.glob(".*"):
        lock.unlink()
    shutil.copy(app_root() / "template.yaml", folder.parent / "templates" / f"{folder.name}.yaml")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
