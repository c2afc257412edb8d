"""Carrying a plan out. A step that fails is noted, and does not keep the others from being tried."""

from tamperline.access.model import PLATFORM
from tamperline_cli.people import names
from tamperline_cli.people.offboarding.plan import Action, Plan, Result, Step, grant_options, object_of, revocation
from tamperline_client import ApiError, Client, TamperlineError, Unreachable
from tamperline_terminal.errors import Exit
from tamperline_terminal.explain import explain

_OUTAGES_BEFORE_STOPPING = 3  # in a row; each has taken all of the client's attempts
_RERUN = "you, by running this again with the identity id"


def carry_out(api: Client, plan: Plan) -> Exit | None:
    """Leaves no step planned. Returns the exit code, if anything is known to be left."""
    try:
        stopped = _take_steps(api, plan)
        if not stopped:
            _check(api, plan)
    except KeyboardInterrupt:
        stopped = "interrupted; a step that was under way may still take effect", Exit.INTERRUPTED
    if stopped:
        for step in plan.having(Result.PLANNED) or [_add(plan, Step(Action.CHECK))]:
            step.leave(stopped[0], _RERUN)
        return stopped[1]
    return Exit.FAILED if plan.having(Result.NOT_DONE) else None


def _take_steps(api: Client, plan: Plan) -> tuple[str, Exit] | None:
    """Returns why it stopped early."""
    outages = 0
    for step in plan.having(Result.PLANNED):
        try:
            (_revoke if step.action == Action.REVOKE else _erase)(api, plan, step)
            step.result, step.why, outages = Result.DONE, None, 0
        except TamperlineError as error:
            _note_failure(plan, step, error)
            outages = outages + 1 if isinstance(error, Unreachable) and error.status is None else 0
            if isinstance(error, ApiError) and error.status == 401:
                return "not tried, because you are no longer signed in", Exit.NOT_SIGNED_IN
            if outages == _OUTAGES_BEFORE_STOPPING:
                return "not tried, because the service does not answer", Exit.FAILED
    return None


def _revoke(api: Client, plan: Plan, step: Step) -> None:
    api.revoke(step.object or "", step.role or "", plan.subject)


def _erase(api: Client, plan: Plan, step: Step) -> None:
    chain = api.platform_audit() if step.object == PLATFORM else api.audit((step.object or "").removeprefix("domain:"))
    answer = chain.erase(plan.person["identity_id"])
    step.entries_erased, step.subject_pseudonym = answer["entries_erased"], answer["subject_pseudonym"]
    # A platform admin sees every grant, and is told of each one that is left.
    failed_here = [each for each in plan.having(Result.NOT_DONE) if each.role and each.object == step.object]
    if not plan.sees_everything and (count := answer["live_grants"] - len(failed_here)) > 0:
        _add(plan, Step(Action.REVOKE_OTHER_ROLES, step.object, step.domain_slug)).leave(
            f"they still hold {count} there, through a group or by a grant that you do not manage", "a platform admin"
        )


def _note_failure(plan: Plan, step: Step, error: TamperlineError) -> None:
    if isinstance(error, ApiError) and error.status == 403:
        step.leave(error.detail, plan.who_can_erase(step) if step.action == Action.ERASE else "a platform admin")
    elif step.action == Action.REVOKE:
        # A revocation that is recorded, but has not reached SpiceDB, is in no list that a rerun could read.
        command = f"tamperline grants revoke {plan.person['identity_id']} {step.role} {grant_options(step)}"
        step.leave(str(explain(error)), f"you, with `{command}`")
    else:
        step.leave(str(explain(error)), _RERUN)


def _check(api: Client, plan: Plan) -> None:
    """Ask again, since the person may have acted, or been given a role, in the meantime."""
    try:
        person, grants = api.person(plan.person["identity_id"]), list(api.grants(subject=plan.subject))
    except TamperlineError as error:
        _add(plan, Step(Action.CHECK)).leave(str(explain(error)), _RERUN)
        return
    known = {(step.action, step.object, step.role) for step in plan.having(Result.NOT_DONE)}
    erasures = (Step(Action.ERASE, object_of(chain), chain.get("domain_slug")) for chain in person["chains"])
    for step in (*map(revocation, grants), *erasures):
        if (step.action, step.object, step.role) not in known:
            _add(plan, step).leave("it appeared while this ran", _RERUN)
    plan.name_deleted = bool(names.person(plan.person)) and not names.person(person)
    explains_name = {Action.ERASE, Action.DELETE_NAME} & {step.action for step in plan.having(Result.NOT_DONE)}
    if names.person(person) and not explains_name:
        if plan.sees_everything:
            why, who_can = "they are still stored, so the person has made a request while this ran", _RERUN
        else:
            why, who_can = "they are kept while a chain that you cannot see has side data", "a platform admin"
        _add(plan, Step(Action.DELETE_NAME)).leave(why, who_can)


def _add(plan: Plan, step: Step) -> Step:
    plan.steps.append(step)
    return step
