"""A deployment from beginning to end."""

import shlex
import sys
from collections.abc import Mapping
from dataclasses import replace

from tamperline_deploy import change_sets, cost, leftovers, sam
from tamperline_deploy.account import AWS_ERRORS, Account, connect
from tamperline_deploy.account_checks import check_account, check_stack_name
from tamperline_deploy.check_result import CheckResult, show_results
from tamperline_deploy.options import Options
from tamperline_deploy.parameter_checks import check_make_variables, check_parameters, normalised_value
from tamperline_deploy.parameters import given_parameters
from tamperline_deploy.plan import Plan
from tamperline_deploy.printing import indented, say_lines
from tamperline_deploy.stack import Stack, find_stack, first_failure, physical_ids
from tamperline_local.template import Template
from tamperline_terminal.errors import CommandError
from tamperline_terminal.output import say

PROTECTION = "DatabaseDeletionProtection"
_OUTPUTS_SHOWN = ("Url", "ConsoleUrl", "ApiHostTarget", "UserPoolId", "BusName", "AlarmTopicArn", "AuditBucketName")


def deploy(options: Options) -> None:
    plan, warnings = _checked_plan(options)
    sam.build(options)
    # A rollback cannot delete a protected cluster, so a new one is protected only once the stack stands.
    protection = "false" if plan.stack.is_new else plan.values[PROTECTION]
    say("Uploading, and asking CloudFormation what would change ...")
    arn = sam.prepare_change_set(plan, {**plan.given, PROTECTION: protection})
    if arn:
        _review(plan, arn, warnings)
    else:
        say("The stack is up to date.")
    if not options.execute:
        say_lines([f"The change set was not executed: {arn}"] if arn else [])
        say_lines(["After executing it, deploy again to protect the database."] if arn and plan.stack.is_new else [])
        return
    stack = _execute(plan, arn) if arn else plan.stack
    if plan.values[PROTECTION] == "true":
        _protect_database(replace(plan, stack=stack))
    else:
        say("The database is NOT protected from deletion, as you asked. The next deployment protects it again.")
    say_lines(["", f"The stack {stack.name} is deployed.", *_outputs(stack.outputs), "", *_next_steps(plan, stack)])


def _checked_plan(options: Options) -> tuple[Plan, list[CheckResult]]:
    template = Template()
    written = given_parameters(options.parameters, options.parameters_file)
    pairs = [(name, normalised_value(template, name, value)) for name, value in written]
    bad_name = list(check_stack_name(options.stack))
    results = [*bad_name, *check_make_variables(template, options.make_variables), *check_parameters(template, pairs)]
    valid = {name: value for name, value in pairs if not any(check_parameters(template, [(name, value)]))}
    account = connect(options.profile, options.region)
    if not isinstance(account, Account):
        raise _refusal([*results, *account])
    say_lines([f"Checking {account.region} as {account.caller} ..."])
    try:
        stack = Stack(options.stack) if bad_name else find_stack(account, options.stack)
    except AWS_ERRORS as error:
        unread = CheckResult("The stack cannot be read, and all other checks need it.", [str(error)])
        raise _refusal([*results, unread]) from None
    # The stack's own `false` may be left from an interrupted first deployment, so it is never kept.
    protect = {PROTECTION: "true"} if stack.kept_parameters.get(PROTECTION) == "false" else {}
    plan = Plan(options, template, account, stack, protect | valid)
    results += [] if bad_name else check_account(plan)
    if any(result.blocks for result in results):
        raise _refusal(results)
    show_results(results)
    return plan, results


def _refusal(results: list[CheckResult]) -> CommandError:
    show_results(results)
    say()
    return CommandError("nothing was built or deployed")


def _review(plan: Plan, arn: str, warnings: list[CheckResult]) -> None:
    listed = change_sets.read_changes(plan, arn)
    losses = list(change_sets.check_data_loss(plan, listed))
    say_lines(["", *change_sets.summary(plan, listed)])
    show_results([*warnings, *losses])  # the build has scrolled the first ones away
    say_lines(["", *cost.cost_and_retention_notice(plan.values), ""])
    try:
        if any(loss.blocks for loss in losses):
            raise CommandError("nothing was deployed, because data would be left behind")
        if plan.options.confirm and plan.options.execute:
            _ask()
    except CommandError:
        change_sets.discard(plan, arn)
        raise


def _ask() -> None:
    sys.stdout.write("Deploy this? [y/N] ")
    sys.stdout.flush()
    answer = sys.stdin.readline()
    if not answer:
        say()
        raise CommandError('nothing was deployed: nobody answered. In a script, pass ARGS="--no-confirm-changeset"')
    if answer.strip().lower() not in ("y", "yes"):
        raise CommandError("nothing was deployed, as you asked")


def _execute(plan: Plan, arn: str) -> Stack:
    say("Deploying. If this command is interrupted, CloudFormation goes on: run it again afterwards.")
    stack = change_sets.execute(plan, arn)
    if stack.status in ("CREATE_COMPLETE", "UPDATE_COMPLETE"):
        return stack
    if plan.stack.is_new and stack.status != "UPDATE_FAILED":
        if plan.options.on_failure == "DELETE" and stack.id:
            stack = change_sets.delete_stack(plan, stack.id)
        say_lines(["", *leftovers.after_failed_creation(replace(plan, stack=stack)), ""])
    else:
        cause = first_failure(plan.account, stack)
        log = leftovers.save_migration_log(plan) if cause.startswith("Schema:") else []
        is_undone = stack.status == "UPDATE_ROLLBACK_COMPLETE"
        left = leftovers.after_failed_update(replace(plan, stack=stack)) if is_undone else []
        say_lines(["", f"The first failure: {cause}", *log, *left, ""])
    raise CommandError(f"the deployment failed, and the stack is in {stack.status}")


def _protect_database(plan: Plan) -> None:
    if plan.stack.parameters.get(PROTECTION) != "true":
        say("Turning on the database's deletion protection ...")
        try:
            arn = sam.prepare_change_set(plan, {PROTECTION: "true"})
            for loss in change_sets.check_data_loss(plan, change_sets.read_changes(plan, arn) if arn else []):
                if loss.blocks:
                    raise CommandError(loss.problem)
            stack = change_sets.execute(plan, arn) if arn else plan.stack
            if stack.parameters.get(PROTECTION) != "true" or stack.status != "UPDATE_COMPLETE":
                raise CommandError(first_failure(plan.account, stack))
        except (CommandError, *AWS_ERRORS) as error:
            details = [str(error), *getattr(error, "details", ())]
            message = "the stack stands, but its database is NOT protected from deletion; deploy again"
            raise CommandError(message, details=details) from None
    _check_cluster(plan)


def _check_cluster(plan: Plan) -> None:
    """CloudFormation does not notice protection that was turned off by hand."""
    try:
        cluster = physical_ids(plan.account, plan.stack, "AWS::RDS::DBCluster")["Database"]
        (found,) = plan.account.client("rds").describe_db_clusters(DBClusterIdentifier=cluster)["DBClusters"]
    except AWS_ERRORS as error:
        problem = "The stack says that the database is protected from deletion. The cluster itself was not checked."
        show_results([CheckResult(problem, [str(error)], blocks=False)])
        return
    if not found["DeletionProtection"]:
        words = "rds modify-db-cluster --deletion-protection --apply-immediately --db-cluster-identifier"
        message = "the stack is deployed, but someone turned off the database's deletion protection; turn it on:"
        raise CommandError(message, details=[plan.account.command(words, cluster)])


def _outputs(outputs: Mapping[str, str]) -> list[str]:
    return [f"  {name:<17}{outputs[name]}" for name in _OUTPUTS_SHOWN if name in outputs]


def _next_steps(plan: Plan, stack: Stack) -> list[str]:
    values, steps = plan.values, []
    if values["AdminEmail"] and plan.changes_any("AdminEmail"):
        steps.append(f"Look for the invitation to {values['AdminEmail']}. It has the first password.")
    if (address := values["AlarmEmail"] or values["AdminEmail"]) and plan.changes_any("AlarmEmail", "AdminEmail"):
        steps.append(f"Confirm the subscription that AWS sent to {address}, or no alarm will arrive.")
    if values["OidcIssuer"] and plan.changes_any("OidcIssuer", "ApiHostName"):
        steps.append("Register ConsoleUrl with your issuer, as a redirect address.")
    if values["ApiHostName"] and not values["ApiHostedZoneId"] and plan.changes_any("ApiHostName"):
        steps.append(f"Point a CNAME record for {values['ApiHostName']} at ApiHostTarget.")
    commands = [
        ". .venv/bin/activate",
        *(f"tamperline {each} {shlex.quote(stack.outputs['Url'])}" for each in ("login", "doctor")),
    ]
    return ["Next:", *indented([*steps, "Sign in, and see that each part works:", *indented(commands)])]
