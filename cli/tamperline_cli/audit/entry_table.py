"""How audit entries are shown on a terminal."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from tamperline_cli import lookup
from tamperline_cli.nodes import node_lookup
from tamperline_cli.people import names
from tamperline_client import Client, models
from tamperline_terminal.output import Columns, brief_time, short_time

VIOLATION, VIOLATION_IN_TABLES = "integrity_violation", "violation"
_SERVICE = "tamperline"
# People choose their own names. One that could pass for an e-mail, a pseudonym or a machine never stands alone.
_MISLEADING = re.compile(rf"[@:]|[0-9a-f]{{8}}|^{_SERVICE}$")


def layouts(
    api: Client, entries: Sequence[models.AuditEntry]
) -> tuple[Columns[models.AuditEntry], Columns[models.AuditEntry]]:
    """The columns in full, and for a terminal that has no room for those."""
    bearers = defaultdict(set)
    for entry in entries:
        bearers[folded(subject_name(entry))].add(entry["subject"]["pseudonym"])

    @cache
    def slugs() -> dict[str, str]:
        """From the reader's roles, because listing the Domains would add an entry to the platform's chain."""
        return {role["object"]: role["domain_slug"] for role in api.me()["roles"] if "domain_slug" in role}

    def object_(entry: models.AuditEntry) -> str:
        kind, id_ = entry["object"]["type"], entry["object"]["id"]
        name = slugs().get(f"domain:{id_}") if kind == "domain" else entry["object"].get("name")
        return f"{VIOLATION_IN_TABLES if kind == VIOLATION else kind}:{name or _short_id(entry['object'])}"

    def subject(entry: models.AuditEntry) -> str:
        who, name = entry["subject"], subject_name(entry)
        if "type" in who or (name and len(bearers[folded(name)]) == 1 and not _MISLEADING.search(folded(name))):
            return name
        return names.verified_email(who) or f"{name} {who['pseudonym'][: names.PSEUDONYM_DIGITS]}".strip()

    full: Columns[models.AuditEntry] = {
        "seq": lambda entry: entry["seq"],
        "time": lambda entry: short_time(entry.get("occurred_at")),
        "relation": lambda entry: entry.get("relation"),
        "outcome": _outcome,
        "object": object_,
        "subject": subject,
    }
    return full, {
        **full,
        "time": lambda entry: entry.get("occurred_at") and brief_time(entry["occurred_at"]),
        "relation": lambda entry: entry.get("relation", "").replace(VIOLATION, VIOLATION_IN_TABLES),
        "outcome": lambda entry: _outcome(entry).removeprefix("permission_"),
        "subject": lambda entry: node_lookup.first_label(subject(entry)) if is_host(entry) else subject(entry),
    }


def _outcome(entry: models.AuditEntry) -> str:
    """The chain has one word for every refusal that is no denial, and it sounds like damage."""
    if entry.get("outcome") != "invariant_violation":
        return entry.get("outcome", "")
    detail: object = entry.get("detail")  # that of a forged entry may be anything
    return "not found" if isinstance(detail, dict) and str(detail.get("code")).endswith("not_found") else "refused"


def subject_name(entry: models.AuditEntry) -> str:
    """Empty for a person whose name is not known."""
    kind, object_ = entry["subject"].get("type"), entry["object"]
    if kind == "service":
        return _SERVICE
    if kind:
        return f"{kind.removeprefix('enrolment_')}:{object_.get('name') or _short_id(object_)}"
    return names.person({"name": entry["subject"].get("name", "")})


def is_host(entry: models.AuditEntry) -> bool:
    return entry["subject"].get("type") == "node"


def folded(name: str) -> str:
    return " ".join(name.casefold().split())


def _short_id(object_: dict[str, str]) -> str:
    if object_["type"] == "pseudonym":
        return object_["id"][: names.PSEUDONYM_DIGITS]
    is_long = object_["type"] == "manifest" or (object_["type"] != "group" and lookup.as_uuid(object_["id"]))
    return lookup.handle(object_["id"]) if is_long else object_["id"]
