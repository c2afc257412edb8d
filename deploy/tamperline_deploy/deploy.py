"""A deployment from beginning to end."""

import shlex
import sys
from collections.abc import Mapping
from dataclasses import replace

from tamperline_deploy import changes, cost, leftovers, sam
from tamperline_deploy.account import AWS_ERRORS, Account, connect
from tamperline_deploy.checks import check_account, check_name
from tamperline_deploy.findings import Finding, indented, say_lines, show
from tamperline_deploy.options import Options
from tamperline_deploy.parameters import given_parameters
from tamperline_deploy.plan import Plan
from tamperline_deploy.rules import as_the_template_spells, broken_rules, mistakes, stray_variables
from tamperline_deploy.stack import Stack, find_stack, first_failure, resources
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


def _checked_plan(options: Options) -> tuple[Plan, list[Finding]]:
    template = Template()
    written = given_parameters(options.parameters, options.parameters_file)
    pairs = [(name, as_the_template_spells(template, name, value)) for name, value in written]
    bad_name = list(check_name(options.stack))
    findings = [*bad_name, *stray_variables(template, options.make_variables), *mistakes(template, pairs)]
    sound = {name: value for name, value in pairs if not any(mistakes(template, [(name, value)]))}
    account = connect(options.profile, options.region)
    if not isinstance(account, Account):
        raise _refusal([*findings, *account])
    say_lines([f"Checking {account.region} as {account.caller} ..."])
    try:
        stack = Stack(options.stack) if bad_name else find_stack(account, options.stack)
    except AWS_ERRORS as error:
        unread = Finding("The stack cannot be read, and all other checks need it.", [str(error)])
        raise _refusal([*findings, unread]) from None
    # The stack's own `false` may be left from an interrupted first deployment, so it is never kept.
    protect = {PROTECTION: "true"} if stack.kept_parameters.get(PROTECTION) == "false" else {}
    plan = Plan(options, template, account, stack, protect | sound)
    if all(name in sound for name, _ in pairs):  # or else a rule would miss what was only mistyped
        findings += broken_rules(template, plan.values)
    findings += [] if bad_name else check_account(plan)
    if any(finding.blocks for finding in findings):
        raise _refusal(findings)
    show(findings)
    return plan, findings


def _refusal(findings: list[Finding]) -> CommandError:
    show(findings)
    say()
    return CommandError("nothing was built or deployed")


def _review(plan: Plan, arn: str, warnings: list[Finding]) -> None:
    listed = changes.read_changes(plan, arn)
    dangers = list(changes.dangers(plan, listed))
    say_lines(["", *changes.summary(plan, listed)])
    show([*warnings, *dangers])  # the build has scrolled the first ones away
    say_lines(["", *cost.terms(plan.values), ""])
    try:
        if any(danger.blocks for danger in dangers):
            raise CommandError("nothing was deployed, because data would be left behind")
        if plan.options.confirm and plan.options.execute:
            _ask()
    except CommandError:
        changes.discard(plan, arn)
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
    stack = changes.execute(plan, arn)
    if stack.status in ("CREATE_COMPLETE", "UPDATE_COMPLETE"):
        return stack
    if plan.stack.is_new and stack.status != "UPDATE_FAILED":
        if plan.options.on_failure == "DELETE" and stack.id:
            stack = changes.delete_stack(plan, stack.id)
        say_lines(["", *leftovers.report(replace(plan, stack=stack)), ""])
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
            for danger in changes.dangers(plan, changes.read_changes(plan, arn) if arn else []):
                if danger.blocks:
                    raise CommandError(danger.problem)
            stack = changes.execute(plan, arn) if arn else plan.stack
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
        cluster = resources(plan.account, plan.stack, "AWS::RDS::DBCluster")["Database"]
        (found,) = plan.account.client("rds").describe_db_clusters(DBClusterIdentifier=cluster)["DBClusters"]
    except AWS_ERRORS as error:
        problem = "The stack says that the database is protected from deletion. The cluster itself was not checked."
        show([Finding(problem, [str(error)], blocks=False)])
        return
    if not found["DeletionProtection"]:
        words = "rds modify-db-cluster --deletion-protection --apply-immediately --db-cluster-identifier"
        message = "the stack is deployed, but someone turned off the database's deletion protection; turn it on:"
        raise CommandError(message, details=[plan.account.command(words, cluster)])


def _outputs(outputs: Mapping[str, str]) -> list[str]:
    return [f"  {name:<17}{outputs[name]}" for name in _OUTPUTS_SHOWN if name in outputs]


def _next_steps(plan: Plan, stack: Stack) -> list[str]:
    values, steps = plan.values, []
    if values["AdminEmail"] and plan.changes("AdminEmail"):
        steps.append(f"Look for the invitation to {values['AdminEmail']}. It has the first password.")
    if (address := values["AlarmEmail"] or values["AdminEmail"]) and plan.changes("AlarmEmail", "AdminEmail"):
        steps.append(f"Confirm the subscription that AWS sent to {address}, or no alarm will arrive.")
    if values["OidcIssuer"] and plan.changes("OidcIssuer", "ApiHostName"):
        steps.append("Register ConsoleUrl with your issuer, as a redirect address.")
    if values["ApiHostName"] and not values["ApiHostedZoneId"] and plan.changes("ApiHostName"):
        steps.append(f"Point a CNAME record for {values['ApiHostName']} at ApiHostTarget.")
    commands = [
        ". .venv/bin/activate",
        *(f"tamperline {each} {shlex.quote(stack.outputs['Url'])}" for each in ("login", "doctor")),
    ]
    return ["Next:", *indented([*steps, "Sign in, and see that each part works:", *indented(commands)])]
