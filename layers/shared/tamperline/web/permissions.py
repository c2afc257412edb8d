"""Holding a caller to the policy's rules."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from uuid import UUID

from tamperline.access.model import PERMISSIONS, PLATFORM, Authorizer, Permission
from tamperline.access.policy import READ_PLATFORM, Rule
from tamperline.errors import Outage, Refusal
from tamperline.telemetry import logger, measure


class Allowed(NamedTuple):
    """The Domains on which a caller passes a rule."""

    domain_ids: list[UUID]
    undecided: list[UUID]  # left out only because the authorizer could not tell

    @property
    def incomplete(self) -> bool | None:
        return bool(self.undecided) or None

    def certain(self) -> list[UUID]:
        """For an answer that has no way to say that it has gaps."""
        if self.undecided:
            raise Outage("the authorizer could not decide")
        return self.domain_ids


def denial(needs: str) -> Refusal:
    return Refusal("permission_denied", f"this needs {needs}", fields={"reason": "insufficient_relation"})


class Permissions:
    """One caller's, for one request. The authorizer is asked each question once, and never inside a transaction."""

    def __init__(self, authorizer: Authorizer, subject: str) -> None:
        self._authorizer, self._subject = authorizer, subject
        self._answers: dict[Permission, bool | None] = {}

    def on_platform(self) -> list[str]:
        """The names of all that the caller holds there."""
        self._ask(Permission(name, PLATFORM) for name in PERMISSIONS["platform"])
        return sorted(name for name in PERMISSIONS["platform"] if self.meet(Rule(everywhere=(name,))))

    def meet(self, rule: Rule, domain_id: UUID | None = None) -> bool:
        """On a Domain, or else on the platform itself."""
        ways = rule.ways_in(domain_id)
        self._ask(permission for way in ways for permission in way)
        if self._passes(ways):
            return True
        if self._lacks_an_answer(ways):
            raise Outage("the authorizer could not decide")
        return False

    def domains(self, rule: Rule, among: Iterable[UUID]) -> Allowed:
        """The platform is asked about first, as that may settle it, and then all the Domains at once."""
        if self.meet(Rule(everywhere=rule.everywhere)):
            return Allowed(list(dict.fromkeys(among)), [])
        if not (rule.beside_platform_read and self.meet(READ_PLATFORM)):
            rule = rule._replace(beside_platform_read=())
        ways = {domain_id: rule.ways_in(domain_id) for domain_id in among}
        questions = [permission for each in ways.values() for way in each for permission in way]
        try:
            self._ask(questions)
        except Outage:
            self._answers = dict.fromkeys(questions) | self._answers
        undecided = [domain_id for domain_id, each in ways.items() if self._lacks_an_answer(each)]
        if undecided:
            measure("AuthorizerErrors", len(undecided))
            logger.warning("the authorizer could not decide on some Domains", domains=len(undecided))
        return Allowed([id_ for id_, each in ways.items() if self._passes(each) and id_ not in undecided], undecided)

    def _ask(self, questions: Iterable[Permission]) -> None:
        if new := [each for each in dict.fromkeys(questions) if each not in self._answers]:
            self._answers.update(zip(new, self._authorizer.check(self._subject, new), strict=True))

    def _passes(self, ways: Sequence[tuple[Permission, ...]]) -> bool:
        return any(all(self._answers[each] for each in way) for way in ways)

    def _lacks_an_answer(self, ways: Sequence[tuple[Permission, ...]]) -> bool:
        return any(self._answers[each] is None for way in ways for each in way)
