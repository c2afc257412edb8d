"""Loading what a release's users have stored, from tests/data."""

import base64
import json
import subprocess

from tamperline_cli.audit import export_file
from tamperline_local import postgres
from tests.support.system import expect, new_id


def load(system, release, monkeypatch, *, with_bucket=True):
    """Its database, not yet upgraded, and its pepper. Returns its facts."""
    facts = json.loads((release / "facts.json").read_text())
    system.db.execute("DROP SCHEMA plexsphere CASCADE")
    psql = [postgres.binaries() / "psql", "-qX", "-v", "ON_ERROR_STOP=1"]
    subprocess.run([*psql, "-f", release / "database.sql", system.database_url], check=True, capture_output=True)
    for key, body in json.loads((release / "bucket.json").read_text()).items() if with_bucket else ():
        system.s3.put_object(Bucket=system.bucket, Key=key, Body=body, ChecksumAlgorithm="SHA256")
    monkeypatch.setitem(system.rig.secrets, pepper := new_id(), facts["pepper"])
    system.configure(pepper_secret=pepper)
    return facts


def load_other_buckets(system, release):
    """Receipts, the job's progress and destinations. The destinations' mocks are gone, so let nothing be sent."""
    assert system.notify_queue_url
    for name, objects in json.loads((release / "other-buckets.json").read_text()).items():
        for key, body in objects.items():
            system.s3.put_object(Bucket=f"{system.bucket}-{name}", Key=key, Body=base64.b64decode(body))


def lists(system, domain_id):
    """What an admin sees of a Domain, less the states that time alone changes."""
    found = {f"/v1/domains/{domain_id}/{name}": {} for name in ("approvals", "destinations")}
    found |= {f"/v1/fleet/{name}": {"domain_id": domain_id} for name in ("nodes", "enrolment-tokens")}
    found |= {"/v1/fleet/grants": {"object": f"domain:{domain_id}"}}
    return {
        path: [
            {name: value for name, value in item.items() if name != "state"} for item in system.admin.all(path, **query)
        ]
        for path, query in found.items()
    }


def upgrade(system):
    answer = system.rig.install(system.variables("MigrateFunction"))
    assert answer["Status"] == "SUCCESS", answer


def use_its_key(system, release):
    """For its checkpoints. The private half of that key is gone."""
    expect(system.admin.get("/v1/platform/audit/entries"), 200)
    key = export_file.load_key((release / "key.pem").read_bytes())
    system.handler("AuditFunction").services.checkpoints.public_key = key
