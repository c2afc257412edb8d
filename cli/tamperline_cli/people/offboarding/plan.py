"""What offboarding a person takes, as far as the caller can see. Making a plan changes nothing."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from functools import partial

from tamperline.access.model import PLATFORM, Grant, managers_by
from tamperline.chain.entry import PLATFORM_CHAIN
from tamperline.ids import RESERVED_DOMAIN
from tamperline_cli.people import names
from tamperline_client import Client, models

_MOST_NAMED = 3
_DOCTORS_DOMAIN = f"domain:{RESERVED_DOMAIN}"  # it needs no admin, and a platform admin may erase there


class Action(StrEnum):
    REVOKE = "revoke"
    ERASE = "erase"
    REVOKE_OTHER_ROLES = "revoke_other_roles"  # those that the caller can count, but not list
    DELETE_NAME = "delete_name"  # which the last erasure does, on whichever chain
    CHECK = "check"


class Result(StrEnum):
    PLANNED = "planned"
    DONE = "done"
    NOT_DONE = "not_done"


@dataclass
class Step:
    action: Action
    object: str | None = None
    domain_slug: str | None = None
    role: str | None = None
    result: Result = Result.PLANNED
    entries_erased: int | None = None
    subject_pseudonym: str | None = None
    why: str | None = None  # it was not done, or may not be
    who_can: str | None = None

    @property
    def place(self) -> str:
        return names.place(self.object or "", self.domain_slug)

    def leave(self, why: str, who_can: str) -> "Step":
        self.result, self.why, self.who_can = Result.NOT_DONE, why, who_can
        return self


@dataclass
class Plan:
    person: models.PersonDetail
    caller_id: str
    grants: list[models.Grant]  # all that the caller manages, as they were before
    steps: list[Step] = field(default_factory=list)
    name_deleted: bool = False  # by this run

    @property
    def subject(self) -> str:
        return f"user:{self.person['identity_id']}"

    @property
    def sees_everything(self) -> bool:
        """True for a platform admin, who also manages every grant."""
        return self.person["chains_complete"]

    def having(self, result: Result) -> list[Step]:
        return [step for step in self.steps if step.result == result]

    def who_can_erase(self, step: Step) -> str:
        if step.object == PLATFORM:
            return "a platform admin"
        managers = _managers_among(self.grants)
        others = sorted(managers(step.object or "") - {self.subject})
        labels = {each["subject"]: names.person(each) or each["subject"] for each in self.grants}
        named = f" ({', '.join(labels[each] for each in others[:_MOST_NAMED])})" if others else ""
        myself = f"; or you, after `tamperline grants add {self.caller_id} admin {grant_options(step)}`"
        return f"an owner or admin of {step.place}{named}{myself if self.sees_everything else ''}"

    def grants_of_person(self) -> list[models.Grant]:
        return [each for each in self.grants if each["subject"] == self.subject]

    def orphaned_domains(self) -> list[str]:
        """Those that the revocations leave with no owner or admin. Any other caller manages the Domains themselves."""
        if not self.sees_everything:
            return []
        going = {(step.object, step.role) for step in self.steps if step.result != Result.NOT_DONE}
        revoked = [each for each in self.grants_of_person() if (each["object"], each["relation"]) in going]
        managers_before = _managers_among(self.grants)
        managers_after = _managers_among(each for each in self.grants if each not in revoked)
        slugs = {each["object"]: each.get("domain_slug") for each in self.grants}
        return [
            f"{slug} ({object_})"
            for object_, slug in slugs.items()
            if slug and object_ != _DOCTORS_DOMAIN and managers_before(object_) and not managers_after(object_)
        ]


def make(api: Client, identity_id: str, caller_id: str) -> Plan:
    plan = Plan(api.person(identity_id), caller_id, list(api.grants()))
    revocations = [revocation(grant) for grant in plan.grants_of_person()]
    own = {f"domain:{each['id']}": each for each in api.domains()}
    erasable = {object_: each["slug"] for object_, each in own.items() if "audit" in each["permissions"]}
    holding = {object_of(chain): chain.get("domain_slug") for chain in plan.person["chains"]}

    chains = dict(holding)
    if not plan.sees_everything:
        # Only an erasure tells this caller of the roles that the person holds through a group.
        chains |= erasable
    else:
        # Other Domains' chains get no entry about someone who had nothing to do with them.
        chains |= {step.object: step.domain_slug for step in revocations if step.object in erasable}
        if chains or revocations or names.person(plan.person):  # it takes an erasure to delete the name
            chains[PLATFORM] = None

    plan.steps += revocations
    for object_, slug in sorted(chains.items(), key=lambda chain: (chain[0] == PLATFORM, chain[1] or "")):
        step = Step(Action.ERASE, object_, slug)
        is_the_platforms = plan.sees_everything and object_ in (PLATFORM, _DOCTORS_DOMAIN)
        if not is_the_platforms and object_ not in erasable:
            step.leave("you have no role there that may erase", plan.who_can_erase(step))
        elif not is_the_platforms and "manage" not in own[object_]["permissions"]:
            step.why = "only if this service lets auditors erase"
        elif object_ not in holding and object_ != PLATFORM:
            step.why = "no side data of theirs is there, so this only makes sure"
        plan.steps.append(step)
    if not chains and names.person(plan.person):
        plan.steps.append(Step(Action.DELETE_NAME).leave("you may erase from no chain", "a platform admin"))
    return plan


def revocation(grant: models.Grant) -> Step:
    why = "tamperline did not make this grant, and it has no effect" if grant.get("forged") else None
    return Step(Action.REVOKE, grant["object"], grant.get("domain_slug"), grant["relation"], why=why)


def object_of(chain: models.PersonChain) -> str:
    return PLATFORM if chain["chain_id"] == str(PLATFORM_CHAIN) else f"domain:{chain['chain_id']}"


def grant_options(step: Step) -> str:
    """How `tamperline grants` is told the step's object."""
    kind, _, id_ = (step.object or "").partition(":")
    return "--platform" if kind == "platform" else f"--{kind} {id_}"


def _managers_among(grants: Iterable[models.Grant]) -> Callable[[str], set[str]]:
    """A function that names the people who manage an object, by the service's own rule, if only these grants hold."""
    by_object = defaultdict(list)
    for grant in grants:
        if not grant.get("forged"):
            by_object[grant["object"]].append(Grant(grant["object"], grant["relation"], grant["subject"]))
    return partial(managers_by, lambda objects, _roles: (grant for each in objects for grant in by_object[each]))
