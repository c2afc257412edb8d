"""After a failed first attempt. The commands that are printed are run against moto."""

import re
import shlex
import time

import pytest

from tamperline_deploy.leftovers import REMOVAL_STEPS
from tests.deploy.aws import TEMPLATE, FakeStack
from tests.deploy.conftest import refused

MIGRATE_LOGS = "/aws/lambda/tamperline/migrate"


def log(aws, *messages):
    logs, now = aws.client("logs"), int(time.time() * 1000)
    logs.create_log_group(logGroupName=MIGRATE_LOGS)
    logs.create_log_stream(logGroupName=MIGRATE_LOGS, logStreamName="1")
    events = [{"timestamp": now, "message": message} for message in messages]
    logs.put_log_events(logGroupName=MIGRATE_LOGS, logStreamName="1", logEvents=events)


def fail(stack, made, endings, status="ROLLBACK_COMPLETE"):
    for name, physical_id in made.items():
        stack.happen(name, "CREATE_COMPLETE", physical_id)
    stack.happen("Dashboard", "CREATE_FAILED", "", "Resource creation cancelled")
    stack.happen("Schema", "CREATE_FAILED", "schema", "OperationalError")
    stack.happen("TriageFunction", "CREATE_FAILED", "", "A consequence")
    stack.become("ROLLBACK_IN_PROGRESS", "The following resource(s) failed to create: [Schema]")
    stack.happen("Schema", "DELETE_SKIPPED", "schema")
    for name, physical_id in made.items():
        stack.happen(name, endings.get(name, "DELETE_COMPLETE"), physical_id)
    stack.become(status)


def commands(text):
    return [shlex.split(line) for line in text.splitlines() if line.strip().startswith("aws ")]


def perform(aws, words):
    """As the AWS command would: each operation and option must be one of the service's."""
    _, service, *rest = words[: words.index("--region")]
    client = aws.client(service)
    if rest[:2] == ["rb", "--force"]:
        bucket = rest[2].removeprefix("s3://")
        for each in client.list_objects_v2(Bucket=bucket).get("Contents", ()):
            client.delete_object(Bucket=bucket, Key=each["Key"])
        client.delete_bucket(Bucket=bucket)
        return
    if rest[0] == "wait":
        waiter = client.get_waiter(rest[1].replace("-", "_"))
        call, operation, rest = waiter.wait, waiter.config.operation, rest[2:]
    else:
        method, rest = rest[0].replace("-", "_"), rest[1:]
        call, operation = getattr(client, method), client.meta.method_to_api_mapping[method]
    members = client.meta.service_model.operation_model(operation).input_shape.members
    arguments = {}
    while rest:
        flag = rest.pop(0)
        (name,) = (each for each in members if each.lower() == flag.removeprefix("--no-").replace("-", ""))
        if members[name].type_name == "boolean":
            arguments[name] = not flag.startswith("--no-")
        else:
            arguments[name] = (int if members[name].type_name in ("integer", "long") else str)(rest.pop(0))
    call(**arguments)


def test_each_kind_of_resource_that_can_be_left_has_its_commands():
    kept = {
        each["Type"] for each in TEMPLATE.document["Resources"].values() if "Retain" in each.get("DeletionPolicy", "")
    }

    assert kept == set(REMOVAL_STEPS)


def test_a_failed_first_attempt_tells_why_keeps_the_log_and_can_be_followed_by_a_second(run, aws, tmp_path):
    def outcome(stack, verb):
        log(aws, "connecting\n", "ERROR \x1b[2J\n")
        aws.client("s3").create_bucket(Bucket=bucket, CreateBucketConfiguration={"LocationConstraint": "eu-west-1"})
        made = {"Database": "cluster-1", "NatA": "nat-1", "MigrateLogs": MIGRATE_LOGS, "AuditBucket": bucket}
        fail(stack, made, {"MigrateLogs": "DELETE_SKIPPED", "AuditBucket": "DELETE_SKIPPED"})

    bucket, aws.outcomes = f"audit-{aws.account}", [outcome]

    done, again = run(), run()

    assert done.code == 1
    assert "The first failure: Schema: OperationalError\n" in done.text
    assert "  ERROR \\x1b[2J\n" in done.text
    assert "in the console" not in done.text
    assert "Nothing with a fixed price is left" in done.text
    (saved,) = tmp_path.glob("tamperline-migrate-*.log")
    assert saved.read_text() == "connecting\nERROR \\x1b[2J\n"
    refused(again, "ROLLBACK_COMPLETE", saved.name)
    assert commands(again.text) == commands(done.text)
    for words in commands(done.text):
        perform(aws, words)
    assert aws.client("s3").list_buckets()["Buckets"] == []
    assert aws.stack.status == "DELETE_COMPLETE"
    aws.stack = None
    assert run().code == 0


def test_log_groups_of_a_deleted_stack_are_found_and_the_log_is_saved_first(run, aws, tmp_path):
    log(aws, "why it failed")
    for name in ("/aws/vendedlogs/tamperline/api", "/aws/lambda/tamperline/mine", "/aws/lambda/tamperline-2/ingest"):
        aws.client("logs").create_log_group(logGroupName=name)

    done = run()

    refused(done, "An earlier stack left log groups")
    assert [words[4] for words in commands(done.text)] == [MIGRATE_LOGS, "/aws/vendedlogs/tamperline/api"]
    assert [path.read_text() for path in tmp_path.glob("*.log")] == ["why it failed\n"]


@pytest.mark.long
def test_a_stacks_own_log_groups_are_no_obstacle(run, aws):
    log(aws, "installed")
    aws.existing().happen("MigrateLogs", "CREATE_COMPLETE", MIGRATE_LOGS)

    assert run("").code == 0


def test_a_log_that_could_not_be_saved_is_not_said_to_be(run, aws):
    log(aws, "why it failed")
    aws.errors["FilterLogEvents"] = "AccessDeniedException"

    refused(run(), "log was NOT saved")


def test_a_bucket_with_locked_objects_gets_no_command_that_would_fail(run, aws):
    s3, bucket, aws.stack = aws.client("s3"), f"audit-{aws.account}", FakeStack("tamperline")
    s3.create_bucket(Bucket=bucket, CreateBucketConfiguration={"LocationConstraint": "eu-west-1"})
    s3.put_object(Bucket=bucket, Key="checkpoint", Body=b"1")
    fail(aws.stack, {"AuditBucket": bucket}, {"AuditBucket": "DELETE_SKIPPED"})

    done = run()

    refused(done, f"{bucket} holds locked objects")
    assert "s3 rb" not in done.text


@pytest.mark.parametrize(
    ("args", "rolls_back", "status"),
    [
        ("--disable-rollback", False, "ROLLBACK_COMPLETE"),
        ("--on-failure DELETE", True, "DELETE_COMPLETE"),
    ],
)
def test_sams_options_for_a_failure_still_apply(run, aws, args, rolls_back, status):
    aws.outcomes = [lambda stack, verb: fail(stack, {}, {})]

    done = run(args=f"--no-confirm-changeset {args}")

    assert (done.code, aws.executed[0]["rolls_back"], aws.stack.status) == (1, rolls_back, status)
    assert "The first failure: Schema: OperationalError" in done.text


@pytest.mark.long  # moto takes seconds to load EC2 and RDS
def test_the_commands_remove_a_protected_database_and_all_that_it_stands_on(run, aws):
    ec2, rds, kms, secrets, pools = map(aws.client, ("ec2", "rds", "kms", "secretsmanager", "cognito-idp"))
    aws._describe_db_clusters = None  # moto has this cluster
    vpc = ec2.create_vpc(CidrBlock="10.84.0.0/16")["Vpc"]["VpcId"]
    made = {
        "Vpc": vpc,
        "PrivateSubnetA": ec2.create_subnet(VpcId=vpc, CidrBlock="10.84.16.0/20")["Subnet"]["SubnetId"],
        "DatabaseGroup": ec2.create_security_group(VpcId=vpc, GroupName="db", Description="db")["GroupId"],
        "DatabaseKey": kms.create_key()["KeyMetadata"]["KeyId"],
        "Pepper": secrets.create_secret(Name="pepper", SecretString="x")["ARN"],
        "UserPool": pools.create_user_pool(PoolName="p")["UserPool"]["Id"],
        "DatabaseParameters": "settings",
        "DatabaseSubnets": "subnets",
        "Database": "db",
        "DatabaseWriter": "writer",
    }
    rds.create_db_cluster_parameter_group(
        DBClusterParameterGroupName="settings", DBParameterGroupFamily="aurora-postgresql16", Description="d"
    )
    rds.create_db_subnet_group(
        DBSubnetGroupName="subnets", DBSubnetGroupDescription="d", SubnetIds=[made["PrivateSubnetA"]]
    )
    cluster = {"DBClusterIdentifier": "db", "Engine": "aurora-postgresql"}
    owner = {"MasterUsername": "owner", "MasterUserPassword": "password"}
    rds.create_db_cluster(**cluster, **owner, DeletionProtection=True, DBSubnetGroupName="subnets")
    rds.create_db_instance(**cluster, DBInstanceIdentifier="writer", DBInstanceClass="db.serverless")
    aws.stack = FakeStack("tamperline")
    endings = dict.fromkeys(made, "DELETE_SKIPPED") | {"Database": "DELETE_FAILED", "NatA": "DELETE_FAILED"}
    fail(aws.stack, made | {"NatA": "nat-1"}, endings, "ROLLBACK_FAILED")

    done = run()
    for words in commands(done.text):
        perform(aws, words)

    refused(done, "COSTING MONEY: Database, DatabaseKey, DatabaseWriter, NatA, Pepper.")
    assert re.search(r"(?s)delete-stack.*delete-db-instance.*delete-db-cluster .*delete-subnet.*delete-vpc", done.text)
    assert rds.describe_db_clusters()["DBClusters"] == rds.describe_db_instances()["DBInstances"] == []
    assert rds.describe_db_subnet_groups()["DBSubnetGroups"] == []
    assert vpc not in [each["VpcId"] for each in ec2.describe_vpcs()["Vpcs"]]
    assert kms.describe_key(KeyId=made["DatabaseKey"])["KeyMetadata"]["KeyState"] == "PendingDeletion"
    assert "DeletedDate" in secrets.describe_secret(SecretId=made["Pepper"])
    assert pools.list_user_pools(MaxResults=1)["UserPools"] == []


def test_a_stack_that_was_kept_after_its_failure_may_be_finished_and_its_data_is_warned_of(run, aws):
    aws.stack = FakeStack("tamperline")
    aws.stack.happen("Database", "CREATE_COMPLETE", "cluster-1")
    aws.stack.happen("Dashboard", "CREATE_FAILED", "", "A limit")
    aws.stack.become("CREATE_FAILED")

    refused(run(), 'ARGS="--disable-rollback"', "DELETE THE DATABASE", f"delete-stack --stack-name {aws.stack.id}")


def test_a_failed_restore_names_the_cluster_that_it_leaves_and_never_the_one_in_use(run, aws):
    def outcome(stack, verb):
        stack.happen("Database", "UPDATE_COMPLETE", "cluster-2")
        stack.happen("Schema", "UPDATE_FAILED", "schema", "OperationalError")
        stack.become("UPDATE_ROLLBACK_IN_PROGRESS")
        stack.happen("Database", "UPDATE_COMPLETE", "cluster-1")
        stack.happen("Database", "DELETE_FAILED", "cluster-2", "Cannot delete protected Cluster")
        stack.become("UPDATE_ROLLBACK_COMPLETE")

    aws.existing().happen("Database", "DELETE_SKIPPED", "cluster-0")  # kept by an earlier restore
    aws.changes, aws.outcomes = [("Modify", "Database", "True")], [outcome]

    done = run("DatabaseSnapshot=snapshot")

    assert (done.code, "COSTING MONEY: cluster-2." in done.text) == (1, True), done.text
    assert [words[words.index("--region") - 1] for words in commands(done.text)] == ["cluster-2"] * 3
