"""The checks of the account and the stack, made before anything is built. None changes anything."""

import re
from collections.abc import Callable, Iterator

from botocore.exceptions import ClientError

from tamperline.text import quoted
from tamperline_deploy import leftovers
from tamperline_deploy.account import AWS_ERRORS
from tamperline_deploy.check_result import CheckResult
from tamperline_deploy.issuer import check_issuer
from tamperline_deploy.options import SKIPPABLE_CHECKS
from tamperline_deploy.plan import Plan
from tamperline_deploy.printing import indented
from tamperline_deploy.quota import check_quota
from tamperline_deploy.stack import first_failure, physical_ids

_ZONES_WITHOUT_PROXY = {"use1-az3"}
_ROOM_IN_VARIABLES = 2300  # of Lambda's 4 KB, beside their names and the stack's own values


def check_stack_name(name: str) -> Iterator[CheckResult]:
    if len(name) > 63 or not re.fullmatch(r"[a-zA-Z][a-zA-Z0-9]*(-[a-zA-Z0-9]+)*", name) or name == "default":
        yield CheckResult(
            f"STACK cannot be {quoted(name)}, because it also names the database proxy and the event bus.",
            ["Use up to 63 letters, digits and single hyphens, beginning with a letter. `default` is taken."],
        )


def check_account(plan: Plan) -> Iterator[CheckResult]:
    for name, (subject, check) in _CHECKS.items():
        if name in plan.options.skipped_checks:
            yield CheckResult(f"{subject} was not checked, as you asked.", blocks=False)
            continue
        try:
            for result in check(plan):
                if result.blocks and name in SKIPPABLE_CHECKS:
                    hint = f'If this check is wrong, pass ARGS="--skip-check {name}".'
                    yield CheckResult(result.problem, [*result.advice, hint])
                else:
                    yield result
        except AWS_ERRORS as error:
            # Not a failure: a deployer who passes --role-arn may have few rights of their own.
            yield CheckResult(f"{subject} was not checked.", [str(error)], blocks=False)


def _check_state(plan: Plan) -> Iterator[CheckResult]:
    stack, command = plan.stack, plan.account.command
    state = f"The stack {stack.name} is in {stack.status}."
    may_go_on = plan.options.on_failure == "DO_NOTHING"
    if stack.is_busy:
        yield CheckResult(state, ["Wait until CloudFormation has finished, and deploy again."])
    elif stack.is_rolled_back or (stack.status == "CREATE_FAILED" and not may_go_on):
        yield CheckResult(f"{state} Its creation failed.", leftovers.after_failed_creation(plan))
    elif stack.status.endswith("_FAILED") and not (may_go_on and stack.status in ("CREATE_FAILED", "UPDATE_FAILED")):
        way_out = {"UPDATE_ROLLBACK_FAILED": "continue-update-rollback", "DELETE_FAILED": "delete-stack"}
        words = f"cloudformation {way_out.get(stack.status, 'rollback-stack')} --stack-name"
        try:
            cause = first_failure(plan.account, stack)
        except AWS_ERRORS as error:
            cause = f"Its events cannot be read: {error}"
        yield CheckResult(
            state, [cause, "Mend the cause, run this, and deploy again:", "  " + command(words, stack.name)]
        )


def _check_log_groups(plan: Plan) -> Iterator[CheckResult]:
    if plan.stack.is_rolled_back or plan.stack.is_busy or plan.stack.status in ("CREATE_FAILED", "DELETE_FAILED"):
        return  # the stack's own, of which the check of its state tells
    own = physical_ids(plan.account, plan.stack, "AWS::Logs::LogGroup").values()
    wanted = set(plan.log_groups.values()).difference(own)
    taken = sorted(
        group["logGroupName"]
        for prefix in {name.rpartition("/")[0] + "/" for name in wanted}
        for group in plan.account.paginate("logs", "describe_log_groups", "logGroups", logGroupNamePrefix=prefix)
        if group["logGroupName"] in wanted
    )
    if taken:
        saved = leftovers.save_migration_log(plan) if plan.log_groups["MigrateLogs"] in taken else []
        commands = [plan.account.command("logs delete-log-group --log-group-name", name) for name in taken]
        yield CheckResult(
            "An earlier stack left log groups whose names this one needs.",
            [*saved, "Remove them:", *indented(commands)],
        )


def _check_engine(plan: Plan) -> Iterator[CheckResult]:
    if plan.values["DatabaseSnapshot"]:  # it brings its own version
        return
    options = plan.account.paginate(
        "rds",
        "describe_orderable_db_instance_options",
        "OrderableDBInstanceOptions",
        Engine="aurora-postgresql",
        DBInstanceClass="db.serverless",
    )
    versions = {each["EngineVersion"] for each in options}
    usable = (each for each in versions if not plan.template.parameter_error("EngineVersion", each))
    offered = sorted(usable, key=lambda version: [int(part) for part in version.split(".")])
    if plan.values["EngineVersion"] not in offered and plan.changes_any("EngineVersion"):
        yield CheckResult(
            f"{plan.account.region} does not offer Aurora PostgreSQL {plan.values['EngineVersion']} as Serverless v2.",
            [f"It offers {', '.join(offered)}. Add EngineVersion={offered[-1]} to your parameters."]
            if offered
            else ["It offers no version that the stack can use. Choose another region."],
        )


def _check_zones(plan: Plan) -> Iterator[CheckResult]:
    """A VPC that the stack makes lies in the first two zones, and each account has its own order of them."""
    if not plan.stack.is_new or plan.values["VpcId"] or plan.account.region != "us-east-1":
        return
    zones = plan.account.client("ec2").describe_availability_zones()["AvailabilityZones"]
    ordinary = sorted((each["ZoneName"], each["ZoneId"]) for each in zones if each["ZoneType"] == "availability-zone")
    for name, zone_id in ordinary[:2]:
        if zone_id in _ZONES_WITHOUT_PROXY:
            yield CheckResult(
                f"In this account {name} is the zone {zone_id}, which has no RDS Proxy.",
                ["Choose another region, or pass VpcId and SubnetIds in other zones."],
            )


def _check_variables(plan: Plan) -> Iterator[CheckResult]:
    """Lambda would refuse them only after the database has been made or migrated."""
    for function in plan.template.functions.values():
        names = filter(None, map(plan.template.parameter_of, function.variables.values()))
        sizes = {name: len(plan.values[name].encode()) for name in names}
        if (total := sum(sizes.values())) > _ROOM_IN_VARIABLES and plan.changes_any(*sizes):
            yield CheckResult(
                f"The parameters take {total} bytes, and a function has room for {_ROOM_IN_VARIABLES}.",
                [f"Shorten {max(sizes, key=sizes.__getitem__)}. Of a chain of certificates, give only the root."],
            )
            return


def _check_plan(plan: Plan) -> Iterator[CheckResult]:
    if not plan.stack.is_new or not plan.account.caller.startswith("arn:aws:"):  # other partitions have no plans
        return
    try:
        state = plan.account.client("freetier").get_account_plan_state()
    except ClientError as error:
        if error.response["Error"]["Code"] == "ResourceNotFoundException":  # an account that is older than the plans
            return
        raise
    if state["accountPlanType"] == "FREE":
        yield CheckResult(
            "The account is on AWS's Free plan, which does not allow this Aurora cluster.",
            ["Upgrade it to the paid plan, in the console under Billing and Cost Management."],
        )


def _check_snapshot(plan: Plan) -> Iterator[CheckResult]:
    if plan.stack.kept_parameters.get("DatabaseSnapshot") and not plan.values["DatabaseSnapshot"]:
        yield CheckResult("Clearing DatabaseSnapshot would replace the database by an empty one.", ["Leave it out."])


def _check_alarms(plan: Plan) -> Iterator[CheckResult]:
    """An e-mail subscription that is not confirmed delivers nothing, and lapses."""
    address, topic = plan.values["AlarmEmail"] or plan.values["AdminEmail"], plan.stack.outputs.get("AlarmTopicArn")
    if address and (not topic or plan.changes_any("AlarmEmail", "AdminEmail")):
        return
    listed = (
        plan.account.paginate("sns", "list_subscriptions_by_topic", "Subscriptions", TopicArn=topic) if topic else ()
    )
    if not any(each["SubscriptionArn"].startswith("arn:") for each in listed):
        again = plan.account.command(
            "sns subscribe --protocol email --topic-arn", topic or "", "--notification-endpoint", address
        )
        advice = ["Ask for the e-mail again, and confirm it:", f"  {again}"]
        other = ["Pass AlarmEmail, or subscribe your pager to the output AlarmTopicArn."]
        yield CheckResult("Nobody gets the stack's alarms.", advice if address else other, blocks=False)


_CHECKS: dict[str, tuple[str, Callable[[Plan], Iterator[CheckResult]]]] = {
    "state": ("The stack's state", _check_state),
    "logs": ("Whether log groups are left", _check_log_groups),
    "snapshot": ("The snapshot", _check_snapshot),
    "plan": ("The account's plan", _check_plan),
    "quota": ("The Lambda quota", check_quota),
    "engine": ("The database's version", _check_engine),
    "zones": ("The availability zones", _check_zones),
    "variables": ("The parameters' size", _check_variables),
    "issuer": ("The issuer", check_issuer),
    "alarms": ("Who gets the alarms", _check_alarms),
}
