"""Sending a decision on one violation, on several, or on groups, and saying what came of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import typer

from tamperline.violations.lifecycle import Action
from tamperline_cli import lookup
from tamperline_client import ApiError, Client, Spooled, TamperlineError, Unreachable, models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import counted, escaped, say, show, warn, with_progress

MAX_IDS = 1000
Repeats = Literal["no", "if possible", "yes"]  # the default must not fail for someone who may decide only on one report
_ACK_HINT = "to acknowledge and resolve in one step, pass --ack"


class Decision(NamedTuple):
    action: Action
    reason: str
    acknowledge: bool = False
    repeats: Repeats = "no"

    @property
    def sources(self) -> tuple[str, ...]:
        """The statuses that it applies to."""
        return (*self.action.sources, "open") if self.acknowledge else self.action.sources

    @property
    def needs_acknowledged(self) -> bool:
        return self.action is Action.RESOLVE and not self.acknowledge

    @property
    def verb(self) -> models.Action:
        return self.action.value


def one(api: Client, decision: Decision, id_: str, if_match: str | None, *, as_json: bool) -> None:
    if decision.repeats != "no" and _may_have_repeats(api, id_) and _with_repeats(api, decision, id_, as_json=as_json):
        return
    try:
        row = api.decide(decision.verb, id_, decision.reason, if_match=if_match, acknowledge=decision.acknowledge)
    except ApiError as error:
        status = error.details.get("violation_status")
        if status == decision.action.target:
            raise CommandError(f"{id_} is already {status}; nothing changed ({error.code})") from None
        if status == "open" and decision.needs_acknowledged:
            raise CommandError(f"{error}; {_ACK_HINT}") from None
        raise
    show(row, as_json=True) if as_json else say(escaped(f"{row['id']} is {row['status']}"))
    if decision.action is not Action.REOPEN:
        _warn_of_repeats(api, row)


def _may_have_repeats(api: Client, id_: str) -> bool:
    """A bulk action needs a higher role and sends another event, so a lone report is decided as one."""
    try:
        return api.violation(id_).get("count", 1) > 1
    except Unreachable:
        return True
    except ApiError as error:
        if error.status not in (403, 404):
            raise
        return False  # the decision has a gate of its own, and says what it needs


def _with_repeats(api: Client, decision: Decision, id_: str, *, as_json: bool) -> bool:
    """False if it did not change. The decision on the one report then says why."""
    try:
        result = _send(api, decision, ids=[id_])
    except ApiError as error:
        if error.status == 403 and decision.repeats == "if possible":
            return False
        raise
    repeats = result.get("repeats", 0)
    if result["changed"] == repeats:
        return False
    if as_json:
        show({**api.violation(id_), "repeats": repeats}, as_json=True)
    else:
        also = f", with {counted(repeats, 'repeat', 'repeats')}" if repeats else ""
        say(escaped(f"{id_} is {decision.action.target}{also}"))
    return True


def _warn_of_repeats(api: Client, row: models.IntegrityViolationRow) -> None:
    """Best effort: the decision is made."""
    if "finding_id" not in row:
        return
    alike = models.ViolationFilter(domain_id=row["domain_id"], finding_id=row["finding_id"])
    verb, statuses = (
        ("ack", ["open"]) if row["status"] == "acknowledged" else ("resolve --ack", ["acknowledged", "open"])
    )
    others = (each for status in statuses for each in api.violations(**alike | {"status": status}))
    with suppress(TamperlineError):
        if left := next(others, None):
            command = f"tamperline violations {verb} {lookup.handle(left['id'])}"
            warn(f"this host has repeats of it that are not {row['status']}; decide on them with `{command}`")


def by_ids(api: Client, decision: Decision, ids: Sequence[str], *, as_json: bool) -> None:
    results: list[models.BulkResult] = []
    try:
        for start in with_progress(range(0, len(ids), MAX_IDS), "Deciding"):
            results.append(_send(api, decision, ids=ids[start : start + MAX_IDS]))
    except TamperlineError:
        if len(ids) > MAX_IDS:
            warn(f"stopped after {len(results) * MAX_IDS} of {len(ids)}; run the command again for the rest")
        raise
    finally:
        if results:
            _print_sum(results, as_json=as_json)
    missed = [item for each in results for item in each.get("items", ()) if item["result"] != "changed"]
    for item in missed:
        warn(f"{item['id']}: {item['result'].replace('_', ' ')}")
    if decision.needs_acknowledged and any(item["result"] == "illegal_transition" for item in missed):
        warn(f"only what is acknowledged can be resolved; {_ACK_HINT}")
    if missed:
        raise typer.Exit(Exit.FAILED)


def by_groups(api: Client, decision: Decision, groups: Mapping[str, Mapping[str, str]], *, as_json: bool) -> None:
    """`groups` is by handle, as `handles` remembers them."""
    by_selection = {seen["selection"]: handle for handle, seen in groups.items()}
    results: dict[str, models.BulkResult] = {}
    spooled = None
    try:
        for selection, handle in with_progress(by_selection.items(), "Deciding groups", len(by_selection)):
            try:
                results[handle] = _send(api, decision, selection=selection)
            except Spooled as error:  # the later groups must get into the spool too
                spooled = error
            except TamperlineError:
                if len(by_selection) > 1:
                    warn(f"stopped at group {handle}; decided before it: {', '.join(results) or 'none'}")
                raise
            else:
                spooled = None  # it has taken the earlier ones along
    finally:
        if results:
            _print_sum(list(results.values()), as_json=as_json)
    if spooled:
        raise spooled
    if unchanged := [handle for handle, result in results.items() if not result["changed"]]:
        target = decision.action.target
        advice = f"look again with `tamperline violations groups --status {decision.action.sources[0]}`"
        done = [handle for handle in unchanged if _has_reached(api, groups[handle], decision)]
        already = f"; already {target}: {', '.join(done)}" if done else ""
        if done == unchanged:
            already = f", which is already {target}"
        elif decision.needs_acknowledged:
            advice += f", or {_ACK_HINT}"
        raise CommandError(f"nothing changed in group {', '.join(unchanged)}{already}; {advice}")


def _send(api: Client, decision: Decision, **which: Any) -> models.BulkResult:
    repeats = decision.repeats != "no"
    return api.decide_many(decision.verb, decision.reason, acknowledge=decision.acknowledge, repeats=repeats, **which)


def _has_reached(api: Client, group: Mapping[str, str], decision: Decision) -> bool:
    """Whether some of the group have the action's status, and none is left to decide on. The answer does not tell."""

    def has(status: str) -> bool:
        return next(api.violations(domain_id=group["domain_id"], group=group["id"], status=status), None) is not None

    try:
        return has(decision.action.target) and not any(map(has, decision.sources))
    except TamperlineError:
        return False


def _print_sum(results: list[models.BulkResult], *, as_json: bool) -> None:
    changed, repeats = sum(each["changed"] for each in results), sum(each.get("repeats", 0) for each in results)
    skipped: Counter[str] = sum((Counter(each["skipped"]) for each in results), Counter())
    if as_json:
        sums = {
            "changed": changed,
            "skipped": dict(skipped),
            "repeats": repeats,
            "items": [item for each in results for item in each.get("items", ())],
        }
        show({name: sums.get(name, value) for name, value in results[-1].items()}, as_json=True)
        return
    line = f"{changed} changed" + (f", {repeats} of them as repeats" if repeats else "")
    say(escaped(line + "".join(f"; {n} skipped ({why.replace('_', ' ')})" for why, n in skipped.items())))
