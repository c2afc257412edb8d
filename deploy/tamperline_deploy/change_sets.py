"""A change set: what it would do, and doing it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

from tamperline.text import quoted
from tamperline_deploy.check_result import CheckResult
from tamperline_deploy.plan import Plan
from tamperline_deploy.printing import indented, say_lines
from tamperline_deploy.stack import Stack, events, find_stack

POLL_SECONDS = 5.0
_RESTORED = ("AWS::RDS::DBCluster", "AWS::RDS::DBInstance")
_VERBS = {"True": "Replace", "Conditional": "Modify or replace"}


@dataclass(frozen=True)
class Change:
    verb: str
    logical_id: str
    type: str


def read_changes(plan: Plan, arn: str) -> list[Change]:
    listed = plan.account.paginate("cloudformation", "describe_change_set", "Changes", ChangeSetName=arn)
    return [
        Change(_VERBS.get(each.get("Replacement"), each["Action"]), each["LogicalResourceId"], each["ResourceType"])
        for each in (change["ResourceChange"] for change in listed)
    ]


def summary(plan: Plan, changes: list[Change]) -> list[str]:
    where = f"the stack {plan.stack.name} in account {plan.account.id}, {plan.account.region}"
    if plan.stack.is_new:
        given = [f"{name}: {quoted(value)}" for name, value in plan.given.items()]
        return [f"This creates {where}, with {len(changes)} resources.", *indented(given)]
    parameters = [
        f"{name}: {quoted(plan.values_before[name])} becomes {quoted(plan.values[name])}"
        for name in plan.given
        if plan.changes_any(name)
    ]
    rows = [f"{change.verb:<18}{change.logical_id} ({change.type})" for change in changes]
    return [f"This changes {where}:", *indented(parameters + rows)]


def check_data_loss(plan: Plan, changes: list[Change]) -> Iterator[CheckResult]:
    """A resource that is kept when the stack is deleted holds data, or the database depends on it."""
    is_restore = plan.values["DatabaseSnapshot"] and plan.changes_any("DatabaseSnapshot")
    for change in changes:
        name = change.logical_id
        holds_data = plan.outlives_the_stack(name) and change.type != "Custom::Schema"  # which every release changes
        if plan.stack.is_new or not holds_data or (is_restore and change.type in _RESTORED):
            continue
        if change.verb == "Replace":
            yield CheckResult(
                f"This would replace {name} by a new, empty one. The stack would no longer use the old one.",
                ['Take back the parameter that causes it. If you mean it, pass ARGS="--skip-check replacement".'],
                blocks="replacement" not in plan.options.skipped_checks,
            )
        elif change.verb == "Modify or replace":
            yield CheckResult(f"CloudFormation cannot tell yet whether it must replace {name}.", blocks=False)
        elif change.verb == "Remove":
            yield CheckResult(f"{name} leaves the stack. It is kept, with its data, until you delete it.", blocks=False)


def discard(plan: Plan, arn: str) -> None:
    plan.account.client("cloudformation").delete_change_set(ChangeSetName=arn)


def execute(plan: Plan, arn: str) -> Stack:
    """Returns the stack once CloudFormation has finished, whether it succeeded or not."""
    client = plan.account.client("cloudformation")
    stack_id = client.describe_change_set(ChangeSetName=arn)["StackId"]
    newest = _newest_event(plan, stack_id)
    client.execute_change_set(ChangeSetName=arn, DisableRollback=plan.options.on_failure == "DO_NOTHING")
    return _show_events_until_done(plan, stack_id, newest)


def delete_stack(plan: Plan, stack_id: str) -> Stack:
    newest = _newest_event(plan, stack_id)
    plan.account.client("cloudformation").delete_stack(StackName=stack_id)
    return _show_events_until_done(plan, stack_id, newest)


def _newest_event(plan: Plan, stack_id: str) -> str | None:
    return next((event["EventId"] for event in events(plan.account, stack_id)), None)


def _show_events_until_done(plan: Plan, stack_id: str, before: str | None) -> Stack:
    """The events say when it has ended. The status alone may still be that of the operation before."""
    shown: set[str | None] = {before}
    ended_as = None
    while True:
        new = list(takewhile(lambda event: event["EventId"] not in shown, events(plan.account, stack_id)))
        for event in reversed(new):
            shown.add(event["EventId"])
            status, reason = event["ResourceStatus"], event.get("ResourceStatusReason", "")
            if event.get("PhysicalResourceId") == stack_id or not status.endswith("_IN_PROGRESS"):
                say_lines(
                    [f"  {event['Timestamp']:%H:%M:%S} {status:<19} {event['LogicalResourceId']} {reason}".rstrip()]
                )
            if event.get("PhysicalResourceId") == stack_id:
                ended_as = None if status.endswith("_IN_PROGRESS") else status
        if ended_as and (stack := find_stack(plan.account, plan.stack.name, stack_id)).status == ended_as:
            return stack
        time.sleep(POLL_SECONDS)
