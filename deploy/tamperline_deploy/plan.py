"""One deployment: where it goes, the stack that is there, and the parameters that it is to get."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from tamperline_deploy.account import Account
from tamperline_deploy.options import Options
from tamperline_deploy.stack import Stack
from tamperline_local.template import Template


@dataclass(frozen=True)
class Plan:
    options: Options
    template: Template
    account: Account
    stack: Stack
    given: Mapping[str, str]

    @cached_property
    def values(self) -> dict[str, str]:
        """What the stack will have: a parameter that is left out keeps its value."""
        return {**self.values_before, **self.given}

    @cached_property
    def values_before(self) -> dict[str, str]:
        """What the stack has, with the template's default for each parameter that it lacks."""
        return {
            name: self.stack.kept_parameters.get(name, str(rules.get("Default", "")))
            for name, rules in self.template.document["Parameters"].items()
        }

    def changes_any(self, *parameters: str) -> bool:
        """Whether any of these is new or gets another value. What stays as it is must not hold up a release."""
        return self.stack.is_new or any(self.values[name] != self.values_before[name] for name in parameters)

    def outlives_the_stack(self, logical_id: str) -> bool:
        resource = self.template.document["Resources"].get(logical_id, {})
        return str(resource.get("DeletionPolicy")).startswith("Retain")

    @property
    def log_groups(self) -> dict[str, str]:
        """The names of the stack's log groups, by logical id."""
        return {
            logical_id: group["Properties"]["LogGroupName"]["Fn::Sub"].replace("${AWS::StackName}", self.stack.name)
            for logical_id, group in self.template.resources("AWS::Logs::LogGroup").items()
        }
