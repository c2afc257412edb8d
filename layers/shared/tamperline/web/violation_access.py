"""Who may see and decide on which violations, and what someone who may not is told."""

from collections.abc import Iterable
from typing import NoReturn
from uuid import UUID

from tamperline.access import policy
from tamperline.chain.entry import Decision
from tamperline.fleet import domains, node_store
from tamperline.violations import store
from tamperline.violations.filters import Filter
from tamperline.violations.lifecycle import StoredViolation
from tamperline.web.operator import Attempt, Call
from tamperline.web.paging import list_entry
from tamperline.web.permissions import Allowed, denial


class ViolationAccess:
    """Refuses a caller who can meet the rule on no Domain, before any violation is read."""

    def __init__(self, call: Call, rule: policy.Rule | None = None) -> None:
        self._call, self._rule = call, rule or call.rule
        if not call.permissions.meet(policy.READ_PLATFORM):
            allowed = call.permissions.domains(self._rule, domains.all_ids(call.db))
            if not allowed.domain_ids:
                allowed.certain()
                self._deny()

    def visible(self, among: Iterable[UUID]) -> Allowed:
        return self._call.permissions.domains(policy.SEE_VIOLATIONS, among)

    def listed(self, filters: Filter) -> Allowed:
        """The Domains to which a list is restricted before it is computed."""
        db = self._call.db
        if not filters.node_id:
            return self.visible([filters.domain_id] if filters.domain_id else domains.watched_ids(db))
        # Searching for another Domain's node would take the longer, the more it has reported.
        allowed = self.visible([filters.domain_id] if filters.domain_id else domains.all_ids(db))
        its_domain = node_store.domain_of(db, filters.node_id)
        return allowed._replace(domain_ids=[each for each in allowed.domain_ids if each == its_domain])

    def require(self, attempt: Attempt, domain_id: UUID) -> None:
        if not self._call.permissions.meet(self._rule, domain_id):
            attempt.domain_id = domain_id
            self._deny()

    def require_on_violation(self, attempt: Attempt, domain_id: UUID, violation_id: UUID | str) -> None:
        """A violation that the caller may not see is answered as one that does not exist, and recorded as a denial."""
        attempt.domain_id = domain_id
        if self._call.permissions.meet(self._rule, domain_id):
            return
        if not self._call.permissions.meet(policy.SEE_VIOLATIONS, domain_id):
            attempt.decision = Decision.DENIED
            store.not_found(violation_id)
        self._deny()

    def load(self, attempt: Attempt, violation_id: UUID) -> StoredViolation:
        violation = store.get(self._call.db, violation_id)
        self.require_on_violation(attempt, violation.domain_id, violation_id)
        return violation

    def _deny(self) -> NoReturn:
        """Names only the team role, which is the one to ask for."""
        raise denial(policy.Rule(on_domain=self._rule.on_domain).roles())


def record_listing(call: Call, relation: str, listed: Allowed, count: int) -> None:
    errors = {"authz_errors": len(listed.undecided)} if listed.undecided else {}
    call.append_best_effort(list_entry(relation, {"count": count} | errors))


def violation_in_path(call: Call, attempt: Attempt) -> UUID:
    violation_id = call.request.path_id("id", code="invalid_integrity_violation_id")
    attempt.object = f"integrity_violation:{violation_id}"
    return violation_id
