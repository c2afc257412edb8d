"""No group goes untold, and what is approved is cleared. Each check yields what is wrong."""

import base64
from collections import defaultdict

from tests.chaos.stored import grouped

APPROVED = bytes([3]) * 32


def approval():
    return {"reason": "approved", "artifacts": [{"checksum": base64.b64encode(APPROVED).decode()}]}


def problems(stored, webhooks, pagers):
    """`webhooks` and `pagers` are the requests that each Domain's were sent and took, in order."""
    if not any(step["annotations"] for step in stored.transitions):
        yield "no violation was cleared by an approval"
    for row in stored.violations:
        if (row["observed_checksum"], row["revision"]) == (APPROVED.hex(), 0):
            yield f"violation {row['id']} is approved and was not cleared"
    for domain_id, rows in grouped(stored.violations, "domain_id").items():
        messages = [each["data"] for each in webhooks[domain_id]]
        if any(each["domain"]["id"] != domain_id for each in messages):
            yield f"Domain {domain_id} was told of another"
        # A repeat of an earlier message may come again, but never after a later one with its key.
        heard = {each["key"]: each["state"] for each in messages}
        paged = {each["dedup_key"].rpartition(":")[2]: each["event_action"] for each in pagers[domain_id]}
        incidents = defaultdict(set)
        for group, state in _states(rows, stored.transitions).items():
            key = stored.notice_keys.get((domain_id, *group))
            incidents[key].add(state)
            if state == "open" and (heard.get(key), paged.get(key)) != ("open", "trigger"):
                yield f"group {group} of Domain {domain_id} is open and went untold"
        for key, action in paged.items():
            if action != "resolve" and incidents[key] <= {"resolved"}:
                yield f"incident {key} is resolved, and its pager was not told"


def _finding(row):
    return row["node_id"], row["artifact_id"], row["observed_checksum"]


def _states(rows, steps):
    """By path and digest. A repeat opens no group if its finding is acknowledged, or a person has resolved it since."""
    findings = defaultdict(lambda: defaultdict(set))
    resolved = {row["id"]: _finding(row) for row in rows if row["status"] == "resolved"}
    resolved_at = defaultdict(str)
    for step in steps:
        if (finding := resolved.get(step["violation_id"])) and step["action"] == "resolve" and not step["annotations"]:
            resolved_at[finding] = max(resolved_at[finding], step["occurred_at"])
    for row in rows:
        status = "reopened" if row["status"] == "open" and row["revision"] else row["status"]
        if status == "open" and row["reported_at"] <= resolved_at[_finding(row)]:
            status = "resolved"
        digest = base64.b64encode(bytes.fromhex(row["observed_checksum"])).decode().rstrip("=")
        findings[row["artifact_id"], digest][row["node_id"]].add(status)

    def state(hosts):
        if any("reopened" in each or ("open" in each and "acknowledged" not in each) for each in hosts):
            return "open"
        return "acknowledged" if any("acknowledged" in each for each in hosts) else "resolved"

    return {group: state(hosts.values()) for group, hosts in findings.items()}
