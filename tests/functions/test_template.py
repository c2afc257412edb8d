"""template.yaml held against the code."""

import importlib
import json
import re
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context

import botocore.client
import pytest

from tamperline import aws
from tamperline.chain.pepper import load_pepper
from tamperline.db import roles
from tamperline.settings import PREFIX, Settings
from tamperline_local.template import Template, app_root
from tests.support import cloudformation, policies, samples, sources
from tests.support.cognito import Pool
from tests.support.repositories import serving
from tests.support.rotation import Manager
from tests.support.system import VIOLATIONS, checksum, expect

TEMPLATE = Template()
RESOURCES, PARAMETERS = TEMPLATE.document["Resources"], TEMPLATE.document["Parameters"]
SHARED = TEMPLATE.document["Globals"]["Function"]
SOURCES = [path.read_text() for folder in ("layers", "functions") for path in (app_root() / folder).rglob("*.py")]
# Where IAM's name for an action is not the call's.
ACTIONS = {"s3:ListObjectsV2": "s3:ListBucket", "s3:ListObjectVersions": "s3:ListBucketVersions"}


def properties(name):
    return RESOURCES[name]["Properties"]


def listed(value):
    return value if isinstance(value, list) else [value]


def named(reference):
    """The logical id that a Ref, GetAtt or Sub points at."""
    return re.match(r"(\$\{)?([\w:]+)", next(iter(reference.values())))[2]


@pytest.mark.parametrize("name", TEMPLATE.functions)
def test_each_setting_that_a_function_reads_is_supplied_and_documented(name):
    function = TEMPLATE.functions[name]
    members = vars(importlib.import_module(f"{function.package}.app")).values()
    classes = [each for each in members if isinstance(each, type) and issubclass(each, Settings)]
    read = {PREFIX + field.upper() for each in classes for field in each.model_fields}

    assert read <= set(function.variables)
    assert set(function.variables) - set(SHARED["Environment"]["Variables"]) <= read
    assert {
        variable for variable in read if variable not in (app_root() / "docs/reference/settings.md").read_text()
    } == set()


def allowed(name):
    """tests/built/check_template.py shows that SAM's transform adds nothing to this."""
    role = properties(named(properties(name)["Role"]))
    assert role["ManagedPolicyArns"] == [{"Ref": "NetworkInterfacesPolicy"}]
    written = [each for policy in role["Policies"] for each in policy["PolicyDocument"]["Statement"]]
    statements = [each.get("Fn::If", [None, each])[1] for each in written]
    return {
        (action, named(resource))
        for each in statements
        for action in listed(each["Action"])
        for resource in listed(each["Resource"])
    }


def made_by_lambda(name):
    """With the function's role, but not by its code."""
    own = properties(name)
    calls = {(f"logs:{each}", named(own["LoggingConfig"]["LogGroup"])) for each in ("CreateLogStream", "PutLogEvents")}
    for queue in (named(each["Properties"]["Queue"]) for each in own["Events"].values() if each["Type"] == "SQS"):
        calls |= {(f"sqs:{each}", queue) for each in ("ReceiveMessage", "DeleteMessage", "GetQueueAttributes")}
    if sent_to := own.get("EventInvokeConfig", {}).get("DestinationConfig"):
        calls.add(("sqs:SendMessage", named(sent_to["OnFailure"]["Destination"])))
    return calls


def test_only_triage_may_write_a_policy():
    def writes(name, effect):
        (policy,) = properties(named(properties(name)["Role"]))["Policies"]
        statements = [each for each in policy["PolicyDocument"]["Statement"] if each.get("Effect") == effect]
        keys = [each["Resource"]["Fn::Sub"] for each in statements if "s3:PutObject" in listed(each["Action"])]
        return {"${DestinationBucket.Arn}/*", "${DestinationBucket.Arn}/policies/*"} & set(keys)

    assert [name for name in TEMPLATE.functions if writes(name, "Allow") and not writes(name, "Deny")] == [
        "TriageFunction"
    ]


def test_what_lambda_may_do_to_join_the_vpc_is_denied_to_the_code():
    allow, deny = properties("NetworkInterfacesPolicy")["PolicyDocument"]["Statement"]

    assert all(
        re.fullmatch(r"ec2:\w+(NetworkInterfaces?|Subnets|PrivateIpAddresses)", each) for each in allow["Action"]
    )
    assert (deny["Effect"], deny["Action"], deny["Resource"]) == ("Deny", "ec2:*", "*")
    assert deny["Condition"]["ArnLike"]["lambda:SourceFunctionArn"]["Fn::Sub"].endswith(":lambda:*:*:function:*")


@pytest.mark.long
def test_each_role_allows_exactly_the_calls_that_its_function_makes(system, spicedb, listen, monkeypatch, tmp_path):
    running, made = ContextVar("running", default=None), defaultdict(set)
    resources = {system.name: "Bus", system.bucket: "AuditBucket", f"{system.bucket}-progress": "ProgressBucket"}
    resources |= {"alias/tamperline": "SigningKey", "SpiceDbToken": "SpiceDbTokenSecret"}
    resources |= {f"{system.bucket}-destinations": "DestinationBucket", f"{system.name}-notify": "NotifyQueue"}
    resources[f"{system.name}-receipts"] = "ReceiptQueue"
    real_call, real_invoke = botocore.client.BaseClient._make_api_call, system.invoke

    def call(client, operation, params):
        if running.get():
            action = f"{client.meta.service_model.signing_name}:{operation}"
            keys = ("SecretId", "TopicArn", "Name", "Bucket", "KeyId", "QueueUrl", "UserPoolId", "StackName")
            target = next((params[key] for key in keys if key in params), None) or params["Entries"][0]["EventBusName"]
            action = ACTIONS.get(action, action) + (
                "Version" if operation == "GetObject" and "VersionId" in params else ""
            )
            made[running.get()].add(
                (action, "CommitTopic" if operation == "Publish" else resources.get(target, target))
            )
        return real_call(client, operation, params)

    def invoke(name, event):
        for kept in (aws._secrets.cache_clear, aws._stage.cache_clear, load_pepper.cache_clear):
            kept()  # each function is a process of its own, which fetches for itself
        token = running.set(name)
        try:
            return real_invoke(name, event)
        finally:
            running.reset(token)

    assert system.s3
    assert system.notify_queue_url
    system.restart()
    monkeypatch.setattr(botocore.client.BaseClient, "_make_api_call", call)
    submit = ThreadPoolExecutor.submit  # a call from a function's thread is that function's
    monkeypatch.setattr(ThreadPoolExecutor, "submit", lambda pool, *a, **k: submit(pool, copy_context().run, *a, **k))
    monkeypatch.setattr(system.gateway, "_invoke", invoke)
    for sample in sorted((app_root() / "events").glob("*.json")):
        samples.check(system, sample, invoke)
    expect(system.admin.post("/v1/outbox/replay"), 200)
    for path in (VIOLATIONS, "/v1/fleet/nodes", "/v1/platform/audit/entries"):
        assert len(system.admin.all(path, limit=1)) > 1
    expect(system.admin.post("/v1/platform/audit/restore", {"reason": "drill"}), 201)
    expect(system.admin.get("/v1/platform/audit/checkpoints"), 200)
    node = system.node()
    listen(node.domain_id)
    policies.set_policy(system, node.domain_id, 'paths = ["/etc"]')
    assert policies.policy_of(node).version == 1
    for each in ("tampered", "other"):
        node.violation_id(observed_checksum=checksum(each))
    approval = {"reason": "x", "any_path": True, "artifacts": [{"checksum": checksum("tampered")}]}
    expect(system.admin.post(f"/v1/domains/{node.domain_id}/approvals", approval), 201)
    assert len(system.admin.all("/v1/notification-status", limit=1)) > 1
    system.configure(notify_delay_seconds=10)
    invoke("RelayFunction", {})
    invoke("NotifyFunction", {"sweep": True})
    assert system.receipt_queue_url
    for _ in range(2):  # the second must wait for its checkpoint
        expect(node.report(), 202)
        invoke("AuditFunction", {"Records": [{"body": system.rig.published[system.name][-1]}]})
    (tmp_path / "InRelease").write_bytes(sources.clear_signed(b"Date: Thu, 01 Jan 2026 00:00:00 UTC\n"))
    with serving(tmp_path) as mirror:
        flat = sources.terms(mirror.url, suite="./", components=[])
        expect(system.admin.post(f"/v1/domains/{node.domain_id}/sources", flat), 201)
        invoke("SourcesFunction", {"sweep": True})
    pool = Pool(system)
    resources |= {pool.id: "UserPool", "local": "AWS::StackId"}
    corrected = system.rig.deployment.install_event(f"{system.rig.control_url}/cloudformation")
    for email in ("soc@exmaple.com", "soc@example.com"):
        before = corrected["ResourceProperties"]
        corrected |= {"OldResourceProperties": before, "ResourceProperties": before | pool.properties(email)}
        with cloudformation.running():
            invoke("MigrateFunction", corrected)
        assert system.rig.control.resource_answers.get_nowait()["Status"] == "SUCCESS"
    with Manager(system) as manager:
        for schedule in TEMPLATE.resources("AWS::SecretsManager::RotationSchedule").values():
            manager.rotate(named(schedule["Properties"]["SecretId"]), invoke)

    made["NotifyFunction"].add(("s3:ListBucket", "DestinationBucket"))  # no call, but it makes a missing key a 404
    for name in ("IngestFunction", "TriageFunction"):
        made[name].add(("s3:ListBucket", "DestinationBucket"))  # likewise
    made["SourcesFunction"].add(("s3:ListBucket", "ProgressBucket"))  # likewise
    needed = {name: made[name] | made_by_lambda(name) for name in TEMPLATE.functions}
    assert needed == {name: allowed(name) for name in TEMPLATE.functions}
    in_the_code = {service for source in SOURCES for service in re.findall(r'client\("([\w-]+)"', source)}
    assert in_the_code == {action.partition(":")[0] for calls in made.values() for action, _ in calls}


def test_each_call_has_a_network_path():
    own = {name: properties(name)["VpcConfig"] for name in TEMPLATE.functions if "VpcConfig" in properties(name)}
    assert own == {
        name: {"SecurityGroupIds": [{"Ref": "SenderGroup"}]} for name in ("NotifyFunction", "SourcesFunction")
    }
    assert SHARED["VpcConfig"]["SecurityGroupIds"] == [{"Ref": "FunctionGroup"}]  # SAM joins the two lists
    # To AWS, the issuer and SpiceDB: out of each subnet through a NAT gateway, and from there to the internet.
    table_of = {
        named(each["Properties"]["SubnetId"]): each["Properties"]["RouteTableId"]
        for each in TEMPLATE.resources("AWS::EC2::SubnetRouteTableAssociation").values()
    }

    def default_route(subnet):
        routes = [each["Properties"] for each in TEMPLATE.resources("AWS::EC2::Route").values()]
        (route,) = [each for each in routes if each["RouteTableId"] == table_of[named(subnet)]]
        assert route["DestinationCidrBlock"] == "0.0.0.0/0"
        return route

    for subnet in SHARED["VpcConfig"]["SubnetIds"]["Fn::If"][1]:
        choice = default_route(subnet)["NatGatewayId"]
        for nat in choice["Fn::If"][1:] if "Fn::If" in choice else [choice]:
            assert default_route(properties(named(nat))["SubnetId"])["GatewayId"] == {"Ref": "InternetGateway"}
    https, spicedb = properties("FunctionGroup")["SecurityGroupEgress"]
    assert (https["FromPort"], https["CidrIp"]) == (443, "0.0.0.0/0")
    assert "SpiceDbEndpoint" in json.dumps(spicedb["Fn::If"][1]["FromPort"])
    # The two differ on every port. CloudFormation keeps one of two equal rules, and deletes it with either.
    assert spicedb["Fn::If"][1]["FromPort"] == spicedb["Fn::If"][1]["ToPort"]
    assert https["FromPort"] < https["ToPort"]

    # To the database: only through the proxy, which knows every login, under verified TLS.
    dsn = SHARED["Environment"]["Variables"]["TAMPERLINE_DATABASE_DSN"]["Fn::Sub"].split()
    assert {"host=${Proxy.Endpoint}", "sslmode=verify-full"} <= set(dsn)
    (to_proxy,), port = properties("ProxyGroup")["SecurityGroupIngress"], properties("Database")["Port"]
    hops = [
        (properties("FunctionsToProxy")["GroupId"], properties("FunctionsToProxy")["DestinationSecurityGroupId"]),
        (to_proxy["SourceSecurityGroupId"], *properties("Proxy")["VpcSecurityGroupIds"]),
        (properties("ProxyToDatabase")["SourceSecurityGroupId"], *properties("Database")["VpcSecurityGroupIds"]),
    ]
    assert [tuple(map(named, hop)) for hop in hops] == [("FunctionGroup", "ProxyGroup")] * 2 + [
        ("ProxyGroup", "DatabaseGroup")
    ]
    assert {each["FromPort"] for each in (properties("FunctionsToProxy"), to_proxy, properties("ProxyToDatabase"))} == {
        port
    }
    logins = {each.variables.get("TAMPERLINE_DATABASE_SECRET", {}).get("Ref") for each in TEMPLATE.functions.values()}
    (readable,) = properties("ProxyRole")["Policies"][0]["PolicyDocument"]["Statement"]
    assert (
        logins - {None}
        == {named(each["SecretArn"]) for each in properties("Proxy")["Auth"]}
        == set(map(named, readable["Resource"]))
    )


@pytest.mark.parametrize("name", TEMPLATE.functions)
def test_each_function_logs_to_a_group_with_a_retention(name):
    assert properties(named(properties(name)["LoggingConfig"]["LogGroup"]))["RetentionInDays"] == {
        "Ref": "LogRetentionDays"
    }


def test_each_function_logs_in_as_its_own_role():
    given = {each.package: each.variables.get("TAMPERLINE_DATABASE_SECRET") for each in TEMPLATE.functions.values()}

    assert properties("Schema")["RoleSecrets"] == {package: given[package] for package in roles.PRIVILEGES}


def test_each_alarm_watches_a_metric_that_is_emitted_and_has_a_runbook_entry():
    calls = [call for source in SOURCES for call in re.findall(r"measure\((.*)", source)]
    emitted = {name for call in calls for name in re.findall(r'"([A-Z]\w+)"', call)}
    ours = SHARED["Environment"]["Variables"]["POWERTOOLS_METRICS_NAMESPACE"]
    runbook, settings = ((app_root() / "docs/reference" / page).read_text() for page in ("alarms.md", "settings.md"))

    for name, alarm in TEMPLATE.resources("AWS::CloudWatch::Alarm").items():
        watched = alarm["Properties"]
        if watched["Namespace"] == ours:
            assert (watched["MetricName"] in emitted, "Dimensions" in watched) == (True, False), name
        else:
            assert (watched["Namespace"], watched["MetricName"]) in [
                ("AWS/ApiGateway", "5xx"),
                ("AWS/Lambda", "Errors"),
                ("AWS/SQS", "ApproximateNumberOfMessagesVisible"),
            ]
        assert watched["AlarmActions"] == [{"Ref": "AlarmTopic"}]
        assert f"### {name}\n" in runbook
    widgets = json.loads(properties("Dashboard")["DashboardBody"]["Fn::Sub"])["widgets"]
    assert {
        metric[1] for each in widgets for metric in each["properties"]["metrics"] if "StackName" in metric[0]
    } <= emitted
    assert {name for name in emitted if f"`{name}`" not in settings} == set()


def test_metrics_are_emitted_as_the_alarms_look_for_them(node, telemetry):
    expect(node.report(), 202)

    (record,) = [each for each in telemetry.records if "ReportsAccepted" in each]
    assert record["_aws"]["CloudWatchMetrics"][0]["Dimensions"] == [[]]


def test_deleting_the_stack_keeps_the_data_the_pepper_the_key_and_all_that_they_stand_on():
    retained = {
        name
        for name, each in RESOURCES.items()
        if each.get("DeletionPolicy", "").startswith("Retain") and each.get("UpdateReplacePolicy") == "Retain"
    }

    assert {"Database", "DatabaseOwner", "Pepper", "SigningKey", "AuditBucket", "UserPool"} <= retained
    for name in retained - {"Schema"}:  # which is no thing in the account
        assert set(re.findall(r'"Ref": "(\w+)"', json.dumps(properties(name)))) & set(RESOURCES) <= retained, name
    assert TEMPLATE.resolve(properties("Database")["DeletionProtection"]) == "true"


def test_a_failed_first_deployment_keeps_the_migrations_log_and_nothing_that_costs_by_the_hour():
    kept = {name: each["Type"] for name, each in RESOURCES.items() if each.get("DeletionPolicy") == "Retain"}

    assert kept.pop("Schema") == "Custom::Schema"  # so that a rollback never waits for the function
    assert kept.pop("MigrateLogs") == "AWS::Logs::LogGroup"
    assert set(kept.values()) == {"AWS::S3::Bucket", "AWS::S3::BucketPolicy"}  # a rollback cannot empty a bucket


def test_the_proxy_waits_for_the_cluster():
    assert "Database" in listed(RESOURCES["Proxy"]["DependsOn"])


def test_every_parameter_is_documented():
    documented = (app_root() / "docs/reference/settings.md").read_text()

    assert [name for name in PARAMETERS if f"`{name}`" not in documented] == []
