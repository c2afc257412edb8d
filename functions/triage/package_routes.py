"""What a Domain's hosts have installed, and their upgrades."""

from tamperline.access import policy
from tamperline.api.operations import Operation, Success
from tamperline.api.packages import (
    ChangedFileQuery,
    ChangedFiles,
    FindQuery,
    NodeMatches,
    NodePackageQuery,
    NodePackages,
    Rollout,
    RolloutQuery,
    UpgradeList,
    UpgradeQuery,
)
from tamperline.web.operator import Call, requires
from tamperline.web.response import Response

from .services import Services


@Operation(
    "packages",
    "ListNodePackages",
    "List a node's packages, by name",
    query=NodePackageQuery,
    answers={200: Success(NodePackages, "A page, from the node's latest inventory.")},
)
@requires(policy.SEE_VIOLATIONS)
def list_packages(call: Call, _: Services) -> Response:
    raise NotImplementedError


@Operation(
    "packages",
    "ListUpgrades",
    "List the upgrades of a node or a Domain, newest first",
    query=UpgradeQuery,
    answers={200: Success(UpgradeList, "A page.")},
)
@requires(policy.SEE_VIOLATIONS)
def list_upgrades(call: Call, _: Services) -> Response:
    raise NotImplementedError


@Operation(
    "packages",
    "ListChangedFiles",
    "List the files behind an upgrade or a package's finding",
    query=ChangedFileQuery,
    answers={200: Success(ChangedFiles, "A page. What differs comes first, then sensitive paths, then programs.")},
)
@requires(policy.SEE_VIOLATIONS)
def list_files(call: Call, _: Services) -> Response:
    raise NotImplementedError


@Operation(
    "packages",
    "GetRollout",
    "Count the nodes that each package version reached in a period",
    query=RolloutQuery,
    answers={200: Success(Rollout, "The rollout.")},
    never=[404],
)
@requires(policy.SEE_VIOLATIONS)
def get_rollout(call: Call, _: Services) -> Response:
    raise NotImplementedError


@Operation(
    "packages",
    "FindNodes",
    "Find the nodes that have a digest, a path or a package",
    query=FindQuery,
    answers={200: Success(NodeMatches, "A page, in no useful order. Retired nodes are left out.")},
    never=[404],
)
@requires(policy.SEE_VIOLATIONS)
def find_nodes(call: Call, _: Services) -> Response:
    raise NotImplementedError
