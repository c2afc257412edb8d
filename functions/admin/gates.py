"""Holding lists, and things that belong to a Domain, to the route's rule."""

from uuid import UUID

from tamperline.access.model import domain
from tamperline.access.policy import Rule
from tamperline.fleet import domains
from tamperline.web.operator import Call


def listed_domains(call: Call, relation: str, domain_id: UUID | None, rule: Rule | None = None) -> list[UUID]:
    """The Domain that the query names, if the caller meets the rule there; or else all such Domains."""
    if domain_id:
        with call.recording_refusals(relation, domain(domain_id), domain_id):
            call.require(domain_id, rule=rule)
        domains.require(call.db, domain_id)
        return [domain_id]
    return call.permissions.domains(rule or call.rule, domains.watched_ids(call.db)).certain()


def require_on_domain_of(call: Call, thing: str, domain_id: UUID | None) -> None:
    """Only a platform admin can tell a thing that does not exist from one that is not theirs."""
    roles = call.rule.roles(domain=f"the {thing}'s Domain")
    call.require(domain_id, needs=f"{roles}; or the {thing} does not exist")
