"""One deployment: where it goes, what is there, and what is to be."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from tamperline_deploy.account import Account
from tamperline_deploy.options import Options
from tamperline_deploy.rules import values_after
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
        return values_after(self.template, self.stack.kept_parameters, self.given)

    @cached_property
    def values_before(self) -> dict[str, str]:
        return values_after(self.template, self.stack.kept_parameters, {})

    def changes(self, *parameters: str) -> bool:
        """A check of what already works, and stays as it is, must not hold up a release."""
        return self.stack.is_new or any(self.values[name] != self.values_before[name] for name in parameters)

    def outlives_the_stack(self, logical_id: str) -> bool:
        resource = self.template.document["Resources"].get(logical_id, {})
        return str(resource.get("DeletionPolicy")).startswith("Retain")

    @property
    def log_groups(self) -> dict[str, str]:
        """Their fixed names, by logical id."""
        return {
            logical_id: group["Properties"]["LogGroupName"]["Fn::Sub"].replace("${AWS::StackName}", self.stack.name)
            for logical_id, group in self.template.resources("AWS::Logs::LogGroup").items()
        }
