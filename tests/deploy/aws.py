"""An AWS account on loopback: moto, and stubs for what it lacks.

moto cannot create this template, and knows neither quotas nor plans. So CloudFormation is played from a script.
"""

import io
import itertools
import json
import re
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache
from urllib.parse import parse_qsl
from xml.sax.saxutils import escape

import boto3
from moto.moto_server.werkzeug_app import DomainDispatcherApplication, create_backend_app
from werkzeug import Request, Response

from tamperline_local.template import Template

TEMPLATE = Template()
DEFAULTS = {name: str(rules["Default"]) for name, rules in TEMPLATE.document["Parameters"].items()}
REGION, URL = "eu-west-1", "https://api.example"
MANAGED_BY_SAM = "aws-sam-cli-managed-default"
ALARM_TOPIC = f"arn:aws:sns:{REGION}:1:alarms"
_ACCOUNTS = itertools.count(100_000_000_001)


class AwsError(Exception):
    pass


@dataclass
class FakeStack:
    name: str
    status: str = "REVIEW_IN_PROGRESS"
    parameters: dict = field(default_factory=dict)
    events: list = field(default_factory=list)
    id: str = field(default_factory=lambda: f"arn:aws:cloudformation:{REGION}:1:stack/s/{uuid.uuid4()}")

    def happen(self, logical_id, status, physical_id="", reason=""):
        type_ = TEMPLATE.document["Resources"].get(logical_id, {"Type": "AWS::CloudFormation::Stack"})["Type"]
        event = {"LogicalResourceId": logical_id, "PhysicalResourceId": physical_id, "ResourceStatus": status}
        event |= {"ResourceType": type_.replace("Serverless", "Lambda"), "ResourceStatusReason": reason}
        self.events.append(event | {"EventId": str(uuid.uuid4()), "Timestamp": datetime.now(UTC).isoformat()})

    def become(self, status, reason=""):
        self.status = status
        self.happen(self.name, status, self.id, reason)


def succeed(stack, verb):
    stack.happen("Database", f"{verb}_COMPLETE", "cluster-1")
    stack.become(f"{verb}_COMPLETE")


@cache
def _moto():
    moto = DomainDispatcherApplication(create_backend_app)
    moto.get_backend_for_host = cache(moto.get_backend_for_host)
    return moto


@cache
def _client(service, url):
    return boto3.client(service, REGION, endpoint_url=url, aws_access_key_id="a", aws_secret_access_key="b")


class Aws:
    def __init__(self, url):
        self.url, self.account = url, str(next(_ACCOUNTS))
        self.quota, self.reserved_by_others, self.reservations = 1000, 0, {}
        self.plan, self.versions = "PAID", ["15.12", "16.9", "16.11", "16.11-limitless", DEFAULTS["EngineVersion"]]
        self.zones = ["use1-az6", "use1-az1", "use1-az3"]
        self.errors = {}  # the error code, by operation
        self.stack, self.change_sets, self.executed, self.calls = None, {}, [], []
        self.changes = [("Modify", "IngestFunction", "False")]
        self.outcomes = []  # of the next executions; then each succeeds
        self.unprotected_by_hand = False
        self.subscriptions = [f"{ALARM_TOPIC}:confirmed"]

    def client(self, service):
        return _client(service, self.url)

    def existing(self, status="UPDATE_COMPLETE", **parameters):
        self.stack = FakeStack("tamperline", parameters=DEFAULTS | {"AdminEmail": "ops@example.com"} | parameters)
        self.stack.happen("Database", "CREATE_COMPLETE", "cluster-1")
        self.stack.become(status)
        return self.stack

    def __call__(self, environ, start_response):
        request = Request(environ)
        body = request.get_data()
        key, _, region, service = re.search(
            r"Credential=(\S+?)/(\d+)/(.+?)/(.+?)/", environ["HTTP_AUTHORIZATION"]
        ).groups()
        is_query = service in ("cloudformation", "ec2", "rds", "sns", "sts")
        form = dict(parse_qsl(body.decode(), keep_blank_values=True)) if is_query else {"Path": request.path}
        operation = form.get("Action") or request.headers.get("X-Amz-Target", "").rpartition(".")[2]
        if service == "lambda":
            operation = "GetAccountSettings" if "account-settings" in request.path else "GetFunctionConcurrency"
        self.calls.append((operation or service, key, region))
        stub = getattr(self, "_" + re.sub(r"(?<=[a-zB])(?=[A-Z][a-z]|DB)", "_", operation).lower(), None)
        try:
            if operation in self.errors:
                raise AwsError(self.errors[operation], f"{operation} is refused")
            if not stub:
                environ |= {"wsgi.input": io.BytesIO(body), "HTTP_X_MOTO_ACCOUNT_ID": self.account}
                return _moto()(environ, start_response)
            answer, status = stub(form), 200
            xml = {f"{operation}Response": answer if service == "ec2" else {f"{operation}Result": answer}}
        except AwsError as error:
            code, message = error.args
            answer, status = {"__type": code, "message": message}, 400
            xml = {"ErrorResponse": {"Error": {"Code": code, "Message": message}}}
        return Response(_xml(xml) if is_query else json.dumps(answer), status)(environ, start_response)

    def _get_caller_identity(self, form):
        return {"Arn": f"arn:aws:iam::{self.account}:user/deployer"}

    def _get_account_settings(self, form):
        unreserved = self.quota - self.reserved_by_others - sum(self.reservations.values())
        return {"AccountLimit": {"ConcurrentExecutions": self.quota, "UnreservedConcurrentExecutions": unreserved}}

    def _get_function_concurrency(self, form):
        reserved = self.reservations.get(form["Path"].split("/")[-2])
        return {"ReservedConcurrentExecutions": reserved} if reserved else {}

    def _get_account_plan_state(self, form):
        return {"accountId": self.account, "accountPlanType": self.plan, "accountPlanStatus": "ACTIVE"}

    def _describe_orderable_db_instance_options(self, form):
        is_ours = (form["Engine"], form["DBInstanceClass"]) == ("aurora-postgresql", "db.serverless")
        options = [{"EngineVersion": version} for version in self.versions if is_ours]
        return {"OrderableDBInstanceOptions": options}

    def _describe_availability_zones(self, form):
        zones = zip("abc", self.zones, strict=True)
        listed = [{"zoneName": f"us-east-1{end}", "zoneId": id_, "zoneType": "availability-zone"} for end, id_ in zones]
        return {"availabilityZoneInfo": listed}

    def _describe_db_clusters(self, form):
        is_on = self.stack.parameters["DatabaseDeletionProtection"] == "true" and not self.unprotected_by_hand
        return {"DBClusters": [{"DeletionProtection": str(is_on).lower()}]}

    def _list_subscriptions_by_topic(self, form):
        assert form["TopicArn"] == ALARM_TOPIC
        return {"Subscriptions": [{"SubscriptionArn": each} for each in self.subscriptions]}

    def _find(self, form):
        stack, name = self.stack, form["StackName"]
        if not stack or not (name == stack.id or (name == stack.name and stack.status != "DELETE_COMPLETE")):
            raise AwsError("ValidationError", f"Stack with id {name} does not exist")
        return stack

    def _describe_stacks(self, form):
        if form["StackName"] == MANAGED_BY_SAM:
            found = {"StackName": MANAGED_BY_SAM, "StackStatus": "CREATE_COMPLETE"}
            found["Tags"] = [{"Key": "ManagedStackSource", "Value": "AwsSamCli"}]
            return {
                "Stacks": [found | {"Outputs": [{"OutputKey": "SourceBucket", "OutputValue": f"sam-{self.account}"}]}]
            }
        stack = self._find(form)
        outputs = [
            {"OutputKey": "Url", "OutputValue": URL},
            {"OutputKey": "ConsoleUrl", "OutputValue": f"{URL}/console"},
            {"OutputKey": "AlarmTopicArn", "OutputValue": ALARM_TOPIC},
        ]
        found = {"StackId": stack.id, "StackStatus": stack.status, "Outputs": outputs}
        return {"Stacks": [found | self._get_template_summary(form)]}

    def _get_template_summary(self, form):
        parameters = self._find(form).parameters.items()
        return {"Parameters": [{"ParameterKey": name, "ParameterValue": value} for name, value in parameters]}

    def _describe_stack_events(self, form):
        start, events = int(form.get("NextToken", 0)), self._find(form).events[::-1]
        return {"StackEvents": events[start : start + 10]} | ({"NextToken": start + 10} if events[start + 10 :] else {})

    def _list_stack_resources(self, form):
        stack = self._find(form)
        latest = {
            event["LogicalResourceId"]: event for event in stack.events if event["LogicalResourceId"] != stack.name
        }
        return {"StackResourceSummaries": list(latest.values())}

    def _create_change_set(self, form):
        if not self.stack:
            self.stack = FakeStack(form["StackName"])
            self.stack.become("REVIEW_IN_PROGRESS")
        stack, parameters = self._find(form), dict(DEFAULTS)
        for member in (key.rpartition(".")[0] for key in form if key.endswith(".ParameterKey")):
            name, keeps = form[f"{member}.ParameterKey"], form.get(f"{member}.UsePreviousValue") == "true"
            parameters[name] = stack.parameters[name] if keeps else form[f"{member}.ParameterValue"]
        if broken := list(_broken_rules(parameters)):
            raise AwsError("ValidationError", " ".join(broken))
        arn = f"arn:aws:cloudformation:{REGION}:1:changeSet/c/{uuid.uuid4()}"
        self.change_sets[arn] = {"parameters": parameters, "form": form}
        return {"Id": arn, "StackId": stack.id}

    def _describe_change_set(self, form):
        if not self.changes and self.change_sets[form["ChangeSetName"]]["parameters"] == self.stack.parameters:
            return {"Status": "FAILED", "StatusReason": "The submitted information didn't contain changes."}
        changes = [
            {"Action": action, "LogicalResourceId": name, "Replacement": replacement}
            | {"ResourceType": TEMPLATE.document["Resources"][name]["Type"]}
            for action, name, replacement in self.changes
        ]
        listed = [{"ResourceChange": change} for change in changes]
        return {"StackId": self.stack.id, "Status": "CREATE_COMPLETE", "Changes": listed}

    def _delete_change_set(self, form):
        del self.change_sets[form["ChangeSetName"]]
        return {}

    def _execute_change_set(self, form):
        change_set, stack = self.change_sets.pop(form["ChangeSetName"]), self.stack
        self.executed.append(change_set | {"rolls_back": form["DisableRollback"] == "false"})
        verb = "CREATE" if stack.status == "REVIEW_IN_PROGRESS" else "UPDATE"
        before, stack.parameters = stack.parameters, change_set["parameters"]
        stack.become(f"{verb}_IN_PROGRESS", "User Initiated")
        (self.outcomes.pop(0) if self.outcomes else succeed)(stack, verb)
        if stack.status == "UPDATE_ROLLBACK_COMPLETE":
            stack.parameters = before
        return {}

    def _delete_stack(self, form):
        stack = self._find(form)
        stack.become("DELETE_IN_PROGRESS", "User Initiated")
        stack.become("DELETE_COMPLETE")
        return {}


def _broken_rules(values):
    for rule in TEMPLATE.document["Rules"].values():
        if _evaluate(rule["RuleCondition"], values):
            yield from (
                each["AssertDescription"] for each in rule["Assertions"] if not _evaluate(each["Assert"], values)
            )


def _evaluate(expression, values):
    if isinstance(expression, str):
        return expression
    ((function, operands),) = expression.items()
    if function == "Ref":
        return values[operands]
    results = [_evaluate(each, values) for each in operands]
    return {
        "Fn::Equals": results[0] == results[-1],
        "Fn::Not": not results[0],
        "Fn::And": all(results),
        "Fn::Or": any(results),
    }[function]


def _xml(value):
    if isinstance(value, dict):
        return "".join(f"<{name}>{_xml(member)}</{name}>" for name, member in value.items())
    if isinstance(value, list):
        return "".join(f"<member>{_xml(item)}</member>" for item in value)
    return escape(str(value))


def environment(aws, folder):
    """Nothing of the user's is read, and nothing but this account is called."""
    return {
        "AWS_ENDPOINT_URL": aws.url,
        "AWS_ACCESS_KEY_ID": "from-the-environment",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": REGION,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(folder / "aws-config"),
        "AWS_SHARED_CREDENTIALS_FILE": str(folder / "aws-credentials"),
        "AWS_MAX_ATTEMPTS": "1",
        "BOTO_CONFIG": str(folder / "boto-config"),
    }
