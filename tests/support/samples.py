"""Running the files in events/. Their credentials are placeholders, which are filled in here."""

import json

from tests.support import sources
from tests.support.system import expect, new_id

NODE_ID = "0196f1c2-7a40-7d11-9c3e-5b1f0a6d2e48"


def check(system, sample, invoke):
    """`invoke(function, event)` must give what the sample is there to show."""
    package = sample.name.partition(".")[0]
    (function,) = [name for name, each in system.rig.template.functions.items() if each.package == package]
    ids = {"domain_id": system.domain(), "project_id": new_id(), "resource_id": new_id()}
    system.admin.delete(f"/v1/fleet/nodes/{NODE_ID}")
    expect(system.admin.put(f"/v1/fleet/nodes/{NODE_ID}", ids), 201)
    node_key = expect(system.admin.post(f"/v1/fleet/nodes/{NODE_ID}/key"), 201)["token"]
    violation_id = system.node(ids["domain_id"]).violation_id()
    assert system.queue_url
    if package == "sources":
        expect(system.admin.post(f"/v1/domains/{ids['domain_id']}/sources", sources.unreachable()), 201)
    text = sample.read_text().replace("NODE_KEY", node_key).replace("ACCESS_TOKEN", system.admin.token)
    text = text.replace("VIOLATION_ID", violation_id).replace("DOMAIN_ID", ids["domain_id"])
    text = text.replace("RESPONSE_URL", f"{system.rig.control_url}/cloudformation")

    result = invoke(function, json.loads(text))

    if package == "migrate":
        assert system.rig.control.resource_answers.get_nowait()["Status"] == "SUCCESS"
    elif package == "outbox_relay":
        assert result["published"] >= 1
    elif package == "notify":
        assert result == {"batchItemFailures": []}
        assert system.count("notify_progress", "domain_id = %s AND seq > 0", ids["domain_id"]) == 1
    elif sample.name == "audit.sweep.json":
        assert (result["signed"] >= 1, result["divergent"], result["failed"]) == (True, [], 0)
    elif sample.name == "sources.sweep.json":
        assert (result, system.count("source", "checked_at IS NULL")) == ({}, 0)
    elif sample.name == "admin.sweep.json":
        assert result == {"pending": 0}
    else:
        assert result["statusCode"] == int(sample.name.split(".")[-2]), result
