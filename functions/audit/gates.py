"""Which chain a request is about, and who may look at it. Both surfaces differ only here."""

from typing import NamedTuple, NoReturn
from uuid import UUID

from tamperline.access.policy import Rule
from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.errors import Refusal
from tamperline.fleet import domains
from tamperline.verification.head import read_head
from tamperline.web.operator import Call

from .services import Services


class Chain(NamedTuple):
    id: UUID
    domain_id: UUID | None  # None for the platform's

    @property
    def audit_object(self) -> str:
        return f"audit-archive:{self.id}"


def chain_in_path(call: Call) -> Chain:
    if "domainId" not in call.request.params:
        return Chain(PLATFORM_CHAIN, None)
    domain_id = call.request.path_id("domainId", code="invalid_domain_id")
    return Chain(domain_id, domain_id)


def authorize(call: Call, services: Services, relation: str, rule: Rule | None = None) -> Chain:
    """A denial goes on the chain that was asked for. Whether that exists is told only to those who pass."""
    chain = chain_in_path(call)
    with call.recording_refusals(relation, chain.audit_object, chain.id):
        needs = (rule or call.rule).roles(domain="the Domain" if chain.domain_id else None)
        call.require(chain.domain_id, rule=rule, needs=needs)
    require_existence(call, services, chain)
    return chain


def require_existence(call: Call, services: Services, chain: Chain) -> None:
    """A chain of which any trace is left exists: its being gone is for verify to report."""
    if chain.domain_id is None or domains.find(call.db, chain.id):
        return
    if chain.id == PLATFORM_CHAIN:
        not_found()
    if not read_head(call.db, chain.id).top:
        anchors = services.stores.anchors_of(chain.id)
        if not anchors.receipts and not any(services.checkpoints.list_epoch(anchors.epoch)):
            not_found()


def not_found() -> NoReturn:
    raise Refusal("not_found", "there is no such chain or entry that you may see")
