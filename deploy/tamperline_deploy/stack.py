"""A stack as CloudFormation has it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from botocore.exceptions import ClientError

from tamperline_deploy.account import Account


@dataclass(frozen=True)
class Stack:
    name: str
    id: str | None = None
    status: str = ""
    parameters: Mapping[str, str] = field(default_factory=dict)
    outputs: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_busy(self) -> bool:
        return self.status.endswith("_IN_PROGRESS") and self.status != "REVIEW_IN_PROGRESS"

    @property
    def is_rolled_back(self) -> bool:
        """Its creation was undone, and all that can be done with it is to delete it."""
        return self.status in ("ROLLBACK_COMPLETE", "ROLLBACK_FAILED")

    @property
    def is_new(self) -> bool:
        """It has never worked. A change set that was not executed leaves an empty stack in review."""
        return self.status in ("", "REVIEW_IN_PROGRESS", "CREATE_FAILED") or self.is_rolled_back

    @property
    def kept_parameters(self) -> Mapping[str, str]:
        """What a deployment keeps unless it is told otherwise."""
        return {} if self.status == "REVIEW_IN_PROGRESS" or self.is_rolled_back else self.parameters


def find_stack(account: Account, name: str, stack_id: str | None = None) -> Stack:
    try:
        (found,) = account.client("cloudformation").describe_stacks(StackName=stack_id or name)["Stacks"]
    except ClientError as error:
        if "does not exist" in str(error):  # it has no code of its own
            return Stack(name)
        raise
    return Stack(
        name,
        found["StackId"],
        found["StackStatus"],
        {each["ParameterKey"]: each.get("ParameterValue", "") for each in found.get("Parameters", ())},
        {each["OutputKey"]: each["OutputValue"] for each in found.get("Outputs", ())},
    )


def physical_ids(account: Account, stack: Stack, type_: str) -> dict[str, str]:
    """The physical ids of what it has of this type, by logical id."""
    if not stack.id:
        return {}
    return {
        each["LogicalResourceId"]: each["PhysicalResourceId"]
        for each in account.paginate(
            "cloudformation", "list_stack_resources", "StackResourceSummaries", StackName=stack.id
        )
        if each["ResourceType"] == type_
        and each.get("PhysicalResourceId")
        and each["ResourceStatus"] not in ("CREATE_FAILED", "DELETE_COMPLETE")
    }


def events(account: Account, stack_id: str | None) -> Iterator[dict[str, Any]]:
    """The newest first."""
    return account.paginate("cloudformation", "describe_stack_events", "StackEvents", StackName=stack_id)


def first_failure(account: Account, stack: Stack) -> str:
    """Of the last operation. The failures that follow the first are mostly its consequences."""
    failure = "CloudFormation gives no reason."
    beginnings = ["DELETE"] if stack.status == "DELETE_FAILED" else ["CREATE", "UPDATE"]
    for event in events(account, stack.id):
        reason, status = event.get("ResourceStatusReason", ""), event["ResourceStatus"]
        of_the_stack = event.get("PhysicalResourceId") == stack.id
        if of_the_stack and status.removesuffix("_IN_PROGRESS") in beginnings:
            break
        is_failure = status.endswith("_FAILED") or (of_the_stack and status.endswith("ROLLBACK_IN_PROGRESS"))
        if is_failure and reason and reason not in ("Resource creation cancelled", "Resource update cancelled"):
            failure = f"{event['LogicalResourceId']}: {reason}"
    return failure
