"""Packages, upgrades and their files, as the API shows them."""

from collections.abc import Mapping
from typing import Any
from uuid import UUID

from tamperline.api import packages as api
from tamperline.api.groups import NamedNode
from tamperline.packages.formats.files import File
from tamperline.packages.formats.inventory import Package
from tamperline.packages.queries import outcomes
from tamperline.packages.queries.changed_files import ChangedFile
from tamperline.packages.queries.find import Match
from tamperline.packages.queries.installed import Check
from tamperline.packages.queries.outcomes import PackageChange
from tamperline.packages.queries.rollout import Version
from tamperline.packages.queries.upgrades import Upgrade
from tamperline.text import storable
from tamperline.violations import paths
from tamperline.web.paging import within_size

Names = Mapping[UUID | None, str | None]


def installed(package: Package, check: Check) -> api.NodePackage:
    return api.NodePackage(**_package(package), check=check.state, reason=check.reason or None)


def upgrade(found: Upgrade, names: Names) -> api.Upgrade:
    row, summary = found.inventory, found.summary
    return api.Upgrade(
        id=row.id,
        node_id=row.node_id,
        node_name=names.get(row.node_id),
        reported_at=row.reported_at,
        first_scan=row.is_first,
        state=summary.state,
        verified_count=sum(each.outcome.verified for each in summary.packages),
        generated_count=sum(len(each.outcome.generated) for each in summary.packages),
        differing_count=summary.differing,
        package_count=len(found.packages),
        packages=within_size(map(_change, found.packages)),
    )


def _change(change: PackageChange) -> api.PackageChange:
    outcome = change.outcome
    return api.PackageChange(
        **_package(change.package),
        change=change.change,
        previous_version=outcome.before.version if outcome.before and outcome.after else None,
        result=change.result,
        reason=outcome.reason or None,
        beside=outcome.beside.name if outcome.beside else None,
        verified_count=outcome.verified,
        generated_count=len(outcome.generated),
        differing_count=change.differing,
    )


def changed_file(file: ChangedFile) -> api.ChangedFile:
    return api.ChangedFile(
        path=storable(file.path),
        state=file.state,
        verdict=file.code,
        package=file.package and outcomes.label(file.package),
        change=file.change,
        **_content(file.now),
        program=file.is_program,
        sensitive_part=paths.sensitive_part(file.path),
    )


def version(found: Version, names: Names) -> api.RolloutVersion:
    return api.RolloutVersion(
        **_package(found.package),
        change=found.change,
        result=found.result,
        node_count=found.node_count,
        nodes=[NamedNode(id=each, name=names.get(each)) for each in found.some_nodes],
    )


def match(found: Match) -> api.NodeMatch:
    return api.NodeMatch(
        node_id=found.node.id,
        node_name=found.node.name,
        node_state=found.node.state,
        reported_at=found.reported_at,
        package=found.package and outcomes.label(found.package),
        path=found.file and storable(found.file.path),
        **_content(found.file),
    )


def _package(package: Package) -> dict[str, str]:
    named = {"name": package.name, "architecture": package.architecture, "version": package.version}
    return {"package": outcomes.label(package), **named}


def _content(file: File | None) -> dict[str, Any]:
    if not file:
        return {}
    known = {"type": file.type, "mode": file.mode, "owner": file.owner, "group": file.group}
    known |= {"capabilities": file.capabilities, "link_target": file.value if file.type == "symlink" else ""}
    attributes = {name: storable(value) for name, value in known.items() if value}
    return {"digest": (file.type == "file" and file.value) or None, "attributes": attributes}
