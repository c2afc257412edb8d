"""Telling what was done, what was not, and who could do the rest."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from tamperline_cli.people import names
from tamperline_cli.people.offboarding.plan import Action, Plan, Result, Step

_HEADINGS = {Result.PLANNED: "To do:", Result.DONE: "Done:", Result.NOT_DONE: "Not done:"}
UNFINISHED = (
    "a platform admin must run this too: the name and e-mail stay while any chain has side data of the person, "
    "and just listing violations leaves some on the platform's"
)


def lines(plan: Plan) -> Iterator[str]:
    if not plan.steps:
        yield "Nothing to do: no grant, side data or name of theirs is known. If you expected any, check the id."
    idle = [step for step in plan.having(Result.DONE) if step.entries_erased == 0]
    for result, heading in _HEADINGS.items():
        steps = [step for step in plan.having(result) if step not in idle]
        if result == Result.DONE and plan.name_deleted and not any(step.entries_erased for step in steps):
            steps.append(Step(Action.DELETE_NAME))
        if steps:
            yield "Cannot do:" if result == Result.NOT_DONE and plan.having(Result.PLANNED) else heading
        for step in steps:
            yield f"  {_task(step)}" + (f": {step.why}" if step.why else "")
            if step.who_can:
                yield f"    who can: {step.who_can}"
        if result == Result.DONE and idle:
            yield "Nothing to erase:"
            yield from (f"  the chain of {step.place} had no side data of theirs" for step in idle)


def warnings(plan: Plan) -> Iterator[str]:
    for grant in plan.grants_of_person():
        if grant.get("forged"):  # revoking it takes away what verification would have found
            role = f"{grant['relation']} of {names.place(grant['object'], grant.get('domain_slug'))}"
            yield f"their grant as {role} was not made by tamperline: someone has written to the database"
    is_left = "would be left" if plan.having(Result.PLANNED) else "is left"
    for domain in plan.orphaned_domains():
        yield f"{domain} {is_left} with no owner or admin; give it one with `tamperline grants add`"
    if plan.steps and all(step.entries_erased == 0 for step in plan.steps) and not names.person(plan.person):
        yield "no grant, side data or name of theirs was there; if you expected any, check the id"
    if not plan.sees_everything and plan.having(Result.PLANNED):
        yield UNFINISHED
    elif not plan.sees_everything:
        yield "you see only the Domains that you manage or audit; a platform admin can tell whether more is left"
    if plan.steps:
        yield "node keys and enrolment tokens that they have seen still work; replace or revoke those"
        yield "violations may name their account on the hosts; erase that with `tamperline audit erase-details`"
        yield "disable their account at the issuer, or their next request stores their name again"


def as_json(plan: Plan, *, dry_run: bool) -> dict[str, Any]:
    return {
        **{name: value for name, value in plan.person.items() if not name.startswith("chains")},
        "dry_run": dry_run,
        "complete": len(plan.having(Result.DONE)) == len(plan.steps),
        "sees_everything": plan.sees_everything,
        "steps": [{name: value for name, value in asdict(step).items() if value is not None} for step in plan.steps],
        "warnings": list(warnings(plan)),
    }


def _task(step: Step) -> str:
    count = step.entries_erased
    return {
        Action.REVOKE: f"revoke {step.role} of {step.place}",
        Action.ERASE: f"erase from the chain of {step.place}" + ("" if count is None else f" (entries: {count})"),
        Action.REVOKE_OTHER_ROLES: f"revoke their other roles on {step.place}",
        Action.DELETE_NAME: "delete their name and e-mail",
        Action.CHECK: "check that nothing is left",
    }[step.action]
