"""After a failed deployment: why it failed, what is left, and the commands that remove it. Nothing is removed here."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from botocore.exceptions import ClientError

from tamperline_deploy.account import AWS_ERRORS
from tamperline_deploy.plan import Plan
from tamperline_deploy.printing import indented
from tamperline_deploy.stack import events, first_failure
from tamperline_terminal.output import escaped

_UNPROTECT = "rds modify-db-cluster --no-deletion-protection --apply-immediately --db-cluster-identifier"
# Each command ends with the resource's id. A resource comes before those that it depends on.
REMOVAL_STEPS = {
    "Custom::Schema": (),  # goes with the database
    "AWS::RDS::DBInstance": (
        "rds delete-db-instance --db-instance-identifier",
        "rds wait db-instance-deleted --db-instance-identifier",
    ),
    "AWS::RDS::DBCluster": (
        "rds delete-db-cluster --skip-final-snapshot --db-cluster-identifier",
        "rds wait db-cluster-deleted --db-cluster-identifier",
    ),
    "AWS::RDS::DBClusterParameterGroup": ("rds delete-db-cluster-parameter-group --db-cluster-parameter-group-name",),
    "AWS::RDS::DBSubnetGroup": ("rds delete-db-subnet-group --db-subnet-group-name",),
    "AWS::EC2::SecurityGroup": ("ec2 delete-security-group --group-id",),
    "AWS::EC2::Subnet": ("ec2 delete-subnet --subnet-id",),
    "AWS::EC2::VPC": ("ec2 delete-vpc --vpc-id",),
    "AWS::KMS::Key": ("kms schedule-key-deletion --pending-window-in-days 7 --key-id",),
    "AWS::SecretsManager::Secret": ("secretsmanager delete-secret --recovery-window-in-days 7 --secret-id",),
    "AWS::Cognito::UserPool": ("cognito-idp delete-user-pool --user-pool-id",),
    "AWS::S3::BucketPolicy": (),  # goes with its bucket
    "AWS::S3::Bucket": ("s3 rb --force",),
    "AWS::Logs::LogGroup": ("logs delete-log-group --log-group-name",),
}
_CHARGED = {
    "AWS::RDS::DBInstance",
    "AWS::RDS::DBCluster",
    "AWS::RDS::DBProxy",
    "AWS::EC2::NatGateway",
    "AWS::EC2::EIP",
    "AWS::KMS::Key",
    "AWS::SecretsManager::Secret",
    "AWS::CloudWatch::Alarm",
    "AWS::CloudWatch::Dashboard",
}
_ERRORS_SHOWN = 3


@dataclass(frozen=True)
class Leftover:
    logical_id: str
    type: str
    id: str
    goes_with_the_stack: bool


def after_failed_creation(plan: Plan) -> list[str]:
    try:
        cause, left = first_failure(plan.account, plan.stack), _leftovers(plan)
    except AWS_ERRORS as error:
        return [f"Its events cannot be read: {error}", "Look for what is left in the CloudFormation console."]
    charged = [each.logical_id for each in left if each.type in _CHARGED]
    lines = [f"The first failure: {cause}", *save_migration_log(plan)]
    lines += [
        f"Left behind, and COSTING MONEY: {', '.join(charged)}." if charged else "Nothing with a fixed price is left."
    ]
    locked = [each for each in left if each.logical_id == "AuditBucket" and _holds_objects(plan, each.id)]
    lines += [
        f"The bucket {each.id} holds locked objects, and must stay until their retention ends." for each in locked
    ]
    lines += [
        f"Remove {each.id} ({each.type}) in the console."
        for each in left
        if each.type not in REMOVAL_STEPS and not each.goes_with_the_stack
    ]
    commands = list(_cleanup_commands(plan, [each for each in left if each not in locked]))
    if plan.stack.status == "CREATE_FAILED":
        lines += ['It was not rolled back, and may be in use. To finish it, deploy with ARGS="--disable-rollback".']
    if any(each.type == "AWS::RDS::DBCluster" for each in left):
        lines += ["The commands below DELETE THE DATABASE, with all that it holds and without a snapshot."]
    if commands:
        lines += [
            "To start afresh, run these in this order, and then deploy again. Skip one that finds nothing to remove."
        ]
    return lines + indented(commands)


def after_failed_update(plan: Plan) -> list[str]:
    """A rollback cannot delete the protected cluster of a failed restore, and ends all the same."""
    left: dict[str, tuple[str, str]] = {}
    seen = set()
    for event in events(plan.account, plan.stack.id):
        id_, status = event.get("PhysicalResourceId", ""), event["ResourceStatus"]
        if id_ == plan.stack.id and status == "UPDATE_IN_PROGRESS":
            break
        if id_ not in seen and status in ("DELETE_FAILED", "DELETE_SKIPPED") and event["ResourceType"] in _CHARGED:
            left[id_] = event["LogicalResourceId"], event["ResourceType"]
        seen.add(id_)
    if not left:
        return []
    # Never `delete-stack`, and never a resource that the stack still uses: these were let go of in this very update.
    unused = [Leftover(name, type_, id_, goes_with_the_stack=False) for id_, (name, type_) in left.items()]
    return [
        f"Left behind, unused and COSTING MONEY: {', '.join(sorted(left))}. To remove that, run:",
        *indented([*_unprotect_commands(plan, unused), *_removal_commands(plan, unused)]),
    ]


def _leftovers(plan: Plan) -> list[Leftover]:
    """From the events, since only they tell of what a rollback has let go of."""
    statuses: dict[str, str] = {}
    found: dict[str, Leftover] = {}
    for event in events(plan.account, plan.stack.id):
        name, id_ = event["LogicalResourceId"], event.get("PhysicalResourceId")
        status = statuses.setdefault(name, event["ResourceStatus"])
        if id_ and id_ != plan.stack.id and status != "DELETE_COMPLETE":
            stays = status == "DELETE_SKIPPED" or plan.outlives_the_stack(name)
            found.setdefault(name, Leftover(name, event["ResourceType"], id_, goes_with_the_stack=not stays))
    return sorted(found.values(), key=lambda each: each.logical_id)


def _cleanup_commands(plan: Plan, left: list[Leftover]) -> Iterator[str]:
    command = plan.account.command
    yield from _unprotect_commands(plan, left)
    if plan.stack.status != "DELETE_COMPLETE":
        # By its id, so that a line from the shell's history cannot hit a later stack of the same name.
        yield command("cloudformation delete-stack --stack-name", str(plan.stack.id))
        yield command("cloudformation wait stack-delete-complete --stack-name", str(plan.stack.id))
    yield from _removal_commands(plan, left)


def _unprotect_commands(plan: Plan, left: list[Leftover]) -> Iterator[str]:
    return (plan.account.command(_UNPROTECT, each.id) for each in left if each.type == "AWS::RDS::DBCluster")


def _removal_commands(plan: Plan, left: list[Leftover]) -> Iterator[str]:
    command = plan.account.command
    for type_, steps in REMOVAL_STEPS.items():
        for each in left:
            if each.type == type_ and not each.goes_with_the_stack:
                yield from (command(step, f"s3://{each.id}" if step.startswith("s3 ") else each.id) for step in steps)


def _holds_objects(plan: Plan, bucket: str) -> bool:
    try:
        return bool(plan.account.client("s3").list_object_versions(Bucket=bucket, MaxKeys=1).get("Versions"))
    except AWS_ERRORS:
        return False  # the command that removes it will say


def save_migration_log(plan: Plan) -> list[str]:
    """Into the working folder. Returns what to tell the user."""
    group = plan.log_groups["MigrateLogs"]
    try:
        logged = list(plan.account.paginate("logs", "filter_log_events", "events", logGroupName=group))
    except AWS_ERRORS as error:
        if not isinstance(error, ClientError) or error.response["Error"]["Code"] != "ResourceNotFoundException":
            return [f"The migration's log was NOT saved. Read {group} before you remove it. {error}"]
        logged = []
    if not logged:
        return ["The migration has logged nothing."]
    lines = [escaped(line) for event in logged for line in event["message"].splitlines()]
    # Named for its beginning, so that one attempt has one file, and a later attempt does not overwrite it.
    began = datetime.fromtimestamp(logged[0]["timestamp"] / 1000, UTC)
    path = Path(f"{plan.stack.name}-migrate-{began:%Y%m%dT%H%M%SZ}.log")
    try:
        path.write_text("".join(f"{line}\n" for line in lines), "utf-8")
    except OSError as error:
        return [f"The migration's log was NOT saved. Read {group} before you remove it. {error}"]
    errors = [line for line in lines if "ERROR" in line]
    return [f"The migration's log is saved in {path}.", *indented(errors[-_ERRORS_SHOWN:])]
