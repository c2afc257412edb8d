"""What template.yaml says of functions, routes, schedules, queues and settings."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

DEFAULT_ROUTE = "$default"
_SECONDS = {"minute": 60, "hour": 3600, "day": 86400}


def app_root() -> Path:
    """The folder of the template and the functions: inside the wheel, or else the checkout."""
    package = Path(__file__).parent
    return package / "app" if (package / "app" / "functions").exists() else package.parents[1]


@dataclass(frozen=True)
class QueueSource:
    """A function's `SQS` event."""

    queue: str  # the logical id
    visibility_seconds: int
    batch_size: int
    window_seconds: int
    concurrency: int
    reports_failures: bool


@dataclass(frozen=True)
class Function:
    name: str  # the logical id
    handler: str
    code: Path
    timeout: int
    concurrency: int | None
    variables: Mapping[str, Any]  # as written, unresolved
    routes: tuple[tuple[str, str], ...]  # method and path
    schedules: tuple[tuple[int, Any], ...]  # seconds, and the input as written
    sources: tuple[QueueSource, ...]
    topics: tuple[tuple[str, Mapping[str, list[str]]], ...]  # the logical id, and the filter policy

    @property
    def package(self) -> str:
        return self.handler.partition(".")[0]


class Template:
    def __init__(self, path: Path | None = None) -> None:
        path = path or app_root() / "template.yaml"
        self.document: dict[str, Any] = yaml.load(path.read_text("utf-8"), _Loader)  # noqa: S506 - a SafeLoader
        shared = self.document["Globals"]["Function"]
        self.functions = {
            name: _function(name, shared, resource["Properties"], path.parent, self.resources("AWS::SQS::Queue"))
            for name, resource in self.resources("AWS::Serverless::Function").items()
        }

    def resources(self, type_: str) -> dict[str, Any]:
        return {name: resource for name, resource in self.document["Resources"].items() if resource["Type"] == type_}

    def queue_rules(self) -> list[tuple[str, Any, str]]:
        """The name, the pattern and the queue of each rule that leads from the bus to a queue."""
        return [
            (name, rule["Properties"]["EventPattern"], logical_id(target["Arn"]))
            for name, rule in self.resources("AWS::Events::Rule").items()
            for target in rule["Properties"]["Targets"]
            if logical_id(target["Arn"]) in self.resources("AWS::SQS::Queue")
        ]

    def queue_subscriptions(self) -> list[tuple[str, str]]:
        """Each topic that leads to a queue, and that queue."""
        subscriptions = (each["Properties"] for each in self.resources("AWS::SNS::Subscription").values())
        return [(logical_id(each["TopicArn"]), logical_id(each["Endpoint"])) for each in subscriptions]

    def resolve(self, value: Any) -> str:
        """A value as it is locally: a parameter is its default, and a resource is its logical id."""
        if not isinstance(value, dict):
            return str(value)
        name = value["Ref"].replace("AWS::StackName", "tamperline")
        return str(self.document["Parameters"][name]["Default"]) if name in self.document["Parameters"] else str(name)

    def parameter_error(self, parameter: str, value: str) -> str | None:
        """What CloudFormation would say against this value."""
        rules = self.document["Parameters"][parameter]
        if "AllowedValues" in rules and value not in rules["AllowedValues"]:
            return f"must be {' or '.join(rules['AllowedValues'])}"
        if "AllowedPattern" in rules and not re.fullmatch(rules["AllowedPattern"], value):
            return rules.get("ConstraintDescription") or f"must match {rules['AllowedPattern']}"
        if rules["Type"] == "Number":
            least, most = rules["MinValue"], rules["MaxValue"]
            if not re.fullmatch(r"[0-9]{1,18}", value) or not least <= int(value) <= most:
                return f"must be a whole number from {least} to {most}"
        return None

    def environment(self, function: Function, overrides: Mapping[str, str]) -> dict[str, str]:
        """Exactly the variables that the template gives this function."""
        return {
            name: overrides[name] if name in overrides else self.resolve(value)
            for name, value in function.variables.items()
        }


def _function(name: str, shared: dict[str, Any], own: dict[str, Any], root: Path, queues: dict[str, Any]) -> Function:
    properties = shared | own
    events = [(event["Type"], event["Properties"]) for event in own.get("Events", {}).values()]
    return Function(
        name=name,
        handler=properties["Handler"],
        code=root / properties["CodeUri"],
        timeout=properties["Timeout"],
        concurrency=properties.get("ReservedConcurrentExecutions", {"Fn::If": [None] * 3})["Fn::If"][1],
        variables=shared["Environment"]["Variables"] | own.get("Environment", {}).get("Variables", {}),
        routes=tuple((event["Method"].upper(), event["Path"]) for kind, event in events if kind == "HttpApi"),
        schedules=tuple((_rate(event["Schedule"]), event["Input"]) for kind, event in events if kind == "Schedule"),
        sources=tuple(_source(event, queues) for kind, event in events if kind == "SQS"),
        topics=tuple((logical_id(event["Topic"]), event["FilterPolicy"]) for kind, event in events if kind == "SNS"),
    )


def _source(event: dict[str, Any], queues: dict[str, Any]) -> QueueSource:
    queue = logical_id(event["Queue"])
    return QueueSource(
        queue=queue,
        visibility_seconds=queues[queue]["Properties"]["VisibilityTimeout"],
        batch_size=event["BatchSize"],
        window_seconds=event.get("MaximumBatchingWindowInSeconds", 0),
        concurrency=event["ScalingConfig"]["MaximumConcurrency"],
        reports_failures="ReportBatchItemFailures" in event.get("FunctionResponseTypes", ()),
    )


def logical_id(reference: Mapping[str, str]) -> str:
    """Of `!Ref X` or `!GetAtt X.Arn`."""
    return reference.get("Ref") or reference["Fn::GetAtt"].partition(".")[0]


def scheduled_event(written: Any, api_url: str) -> Any:
    text = written["Fn::Sub"] if isinstance(written, dict) else written
    return json.loads(text.replace("${Api.ApiEndpoint}", api_url))


def _rate(expression: str) -> int:
    match = re.fullmatch(r"rate\((\d+) (minute|hour|day)s?\)", expression)
    if not match:
        raise ValueError(f"the local stack knows only rate() schedules, not {expression}")
    return int(match[1]) * _SECONDS[match[2]]


class _Loader(yaml.CSafeLoader):
    """Reads `!Ref X` as `{"Ref": "X"}` and `!Sub X` as `{"Fn::Sub": "X"}`."""


def _intrinsic(loader: Any, tag: str, node: yaml.Node) -> dict[str, Any]:
    value: Any = node.value
    if isinstance(node, yaml.SequenceNode):
        value = loader.construct_sequence(node, deep=True)
    elif isinstance(node, yaml.MappingNode):
        value = loader.construct_mapping(node, deep=True)
    return {tag if tag in ("Ref", "Condition") else f"Fn::{tag}": value}


_Loader.add_multi_constructor("!", _intrinsic)
