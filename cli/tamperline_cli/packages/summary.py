"""A host's packages and upgrades, in a few words."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

from tamperline_cli import lookup
from tamperline_client import Client, models
from tamperline_terminal.output import counted, short_time, warn

NO_INVENTORY = "not known: it has sent no inventory, which only `tamperline scan` does"
_LATEST_UPGRADES = 3


def fetch(api: Client, node: models.Node) -> dict[str, Any]:
    """The members `packages` and `upgrades`, or none for a caller who may not see them.

    The role is looked up first, so that an admin's look at a node is not recorded as a denial.
    """
    domain_id = node["domain_id"]
    if not any(each["id"] == domain_id and "view_violations" in each["permissions"] for each in api.domains()):
        return {}
    packages = api.node_packages(domain_id, node["id"], limit=1)
    return {
        "packages": {name: value for name, value in packages.items() if name not in ("items", "next_cursor")},
        "upgrades": list(islice(api.upgrades(domain_id, node_id=node["id"]), _LATEST_UPGRADES)),
    }


def facts(node: models.Node, fetched: Mapping[str, Any]) -> dict[str, str]:
    """The lines that `nodes show` adds."""
    if not fetched:
        return {"packages": "not shown: this needs the role viewer or responder on the Domain"}
    if "reported_at" not in fetched["packages"]:
        return {"packages": NO_INVENTORY}
    handle = lookup.handle(node["id"])
    return {
        "packages": of_packages(fetched["packages"]),
        **{f"upgrade {number}": _of_upgrade(each) for number, each in enumerate(fetched["upgrades"], 1)},
        "see also": f"`tamperline packages list {handle}` and `tamperline packages upgrades {handle}`",
    }


def of_packages(found: Mapping[str, Any]) -> str:
    checked = f"{found['unchecked_count'] or 'none'} unchecked"
    return f"{found['package_count']} installed, {checked}; inventory of {short_time(found['reported_at'])}"


def of_files(counts: Mapping[str, Any]) -> str:
    """Such as `2 differing, 31 verified, 4 generated`."""
    given = {word: counts.get(f"{word}_count") for word in ("differing", "verified", "generated")}
    return ", ".join(f"{count} {word}" for word, count in given.items() if count)


def warn_if_cut(found: Mapping[str, Any], *, of: int | None = None) -> None:
    if "next_cursor" in found:
        warn(f"showing the first {len(found['items'])}{f' of {of}' if of else ''}; pass --limit 0 for all")


def _of_upgrade(upgrade: models.Upgrade) -> str:
    what = "first scan" if upgrade["first_scan"] else counted(upgrade["package_count"], "package", "packages")
    files = of_files(upgrade)
    return f"{short_time(upgrade['reported_at'])} {what}, {upgrade['state']}" + (files and f" (files: {files})")
