"""Adding a chain's entries up to what the tables must hold."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from tamperline.access import grants
from tamperline.chain import seal
from tamperline.fleet import domains, enrolment_tokens, node_keys, nodes, retirement
from tamperline.packages.sources import source
from tamperline.times import format_time
from tamperline.verification.entries.seals import BEGIN
from tamperline.verification.tables import stored_facts
from tamperline.verification.tables.stored_facts import NODE, TOKEN, YES

RECORD = "audit.record"  # by the upgrade; its `detail` is facts about its object
RELATIONS = [
    *(BEGIN, RECORD, grants.GRANT, grants.REVOKE, domains.CREATE, domains.UPDATE),
    *(nodes.ENROL, nodes.UPDATE, nodes.DELETE, retirement.RETIRE, retirement.REINSTATE),
    *(node_keys.ISSUE, node_keys.REVOKE, enrolment_tokens.CREATE, enrolment_tokens.REVOKE),
    *(source.ADD, source.REMOVE),
]
VERSION = 3  # raise it with any change here, so that the facts which the job has kept are made anew
FORGOTTEN = "forgotten"  # the enrolment of a node that was reinstated after `forget_ended`
_FROM_ENROLMENT = {"lifetime": "retire_after_seconds", "predecessor": "predecessor_id"}


@dataclass
class Replay:
    # By object, then by name: the value, and the entry that set it. An empty value was taken back.
    facts: dict[str, dict[str, tuple[str, int]]] = field(default_factory=dict)

    def apply(self, seq: int, entry: dict[str, Any]) -> None:
        """A sealed entry, of a request that was granted. It changes the facts of its own object only."""
        object_, detail = f"{entry['object_type']}:{entry['object_id']}", entry["detail"]
        facts: dict[str, str] = {}
        match entry["relation"]:
            case grants.GRANT | grants.REVOKE as relation:
                facts = {stored_facts.grant_name(detail["role"], detail["to"]): YES if relation == grants.GRANT else ""}
            case domains.CREATE | domains.UPDATE:
                facts = {"slug": detail["slug"]}
            case nodes.ENROL:
                facts = {"enrolment": stored_facts.enrolment(detail)}
                facts |= {name: detail[member] for name, member in _FROM_ENROLMENT.items() if member in detail}
            case nodes.UPDATE if self.value(object_, "enrolment"):  # else it is retired, and forgotten
                facts = {"enrolment": stored_facts.enrolment(detail)}
            case nodes.DELETE:
                facts = {"enrolment": "", "key": "", "retirement": ""} | dict.fromkeys(_FROM_ENROLMENT, "")
            case retirement.RETIRE:
                facts = {"retirement": detail.get("because", YES)}
            case retirement.REINSTATE:
                facts = {"retirement": "", "lifetime": ""}
                facts |= {} if self.value(object_, "enrolment") else {"enrolment": FORGOTTEN}
            case node_keys.ISSUE | node_keys.REVOKE:
                facts = {"key": detail.get("key", "")}
            case enrolment_tokens.CREATE:
                max_uses = entry["counters"]["max_uses"]
                terms = stored_facts.token_terms(detail["project_id"], detail["expires_at"], max_uses)
                facts = {"terms": terms, "uses": "0", "hosts": stored_facts.token_hosts(entry["counters"])}
            case enrolment_tokens.REVOKE:
                facts = {"revocation": YES}
            case source.ADD:
                facts = {"terms": entry["evidence"]}
            case source.REMOVE:
                facts = {"removal": YES}
            case relation if relation == RECORD:
                facts = {name: value for name, value in detail.items() if name != seal.MEMBER}
        for name, value in facts.items():
            self.facts.setdefault(object_, {})[name] = value, seq

    def value(self, object_: str, name: str) -> str:
        return self.facts.get(object_, {}).get(name, ("", 0))[0]

    def count_uses(self, token: str, more: int, seq: int) -> None:
        if uses := self.value(token, "uses"):
            self.facts[token]["uses"] = str(int(uses) + more), seq

    def is_live(self, object_: str, at: datetime) -> bool:
        """All is, but a node that is retired or deleted, and a token that is revoked or has expired by then."""
        if object_.startswith(TOKEN):
            has_expired = stored_facts.expiry(self.value(object_, "terms")) <= format_time(at)
            return not (has_expired or self.value(object_, "revocation"))
        if object_.startswith(NODE):
            return bool(self.value(object_, "enrolment")) and not self.value(object_, "retirement")
        return True

    def forget_ended(self, at: datetime) -> None:
        """Forget what is not live, and what was taken back."""
        for object_, facts in list(self.facts.items()):
            self.facts[object_] = {name: each for name, each in facts.items() if each[0]}
            if not (self.facts[object_] and self.is_live(object_, at)):
                del self.facts[object_]
