"""The filters that `violations list`, `groups` and `export` share."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from functools import wraps
from typing import Annotated, Any, NamedTuple, TypeVar

import typer

from tamperline.times import format_time
from tamperline_cli import lookup
from tamperline_cli.approvals import approval_lookup
from tamperline_cli.domains import domain_lookup
from tamperline_cli.nodes import node_lookup
from tamperline_cli.options import Domain, instant, or_else
from tamperline_cli.violations import handles
from tamperline_cli.violations.group_table import files_differ, observed
from tamperline_client import Client, models
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import warn

Kind = StrEnum("Kind", ["file", "binary", "hook", "host_key"])
OfKind = Annotated[Kind | None, typer.Option(help="file and binary are the same.")]
Change = StrEnum("Change", ["modified", "added", "removed", "attributes", "unreadable"])
OfChange = Annotated[
    Change | None,
    typer.Option(metavar="WHAT", help="modified, added, removed, attributes (with the same content) or unreadable."),
]
Status = StrEnum("Status", ["open", "acknowledged", "resolved"])
Project = Annotated[str | None, typer.Option(metavar="ID")]
Node = Annotated[str | None, typer.Option(metavar="NAME|ID", help="A host, also by its handle.")]
Group = Annotated[str | None, typer.Option("--group", "-g", metavar="HANDLE", help="As `violations groups` showed it.")]
ArtifactPath = Annotated[
    str | None, typer.Option("--path", metavar="PATH", help="This artifact. Ending in / or *, all that begin so.")
]
Digest = Annotated[
    str | None, typer.Option(metavar="HEX|BASE64", help="The observed digest, or a SHA256: fingerprint.")
]
Since = Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="Detected since then, such as 2h or 7d ago.")]
Until = Annotated[str | None, typer.Option(metavar="DATE|TIME|AGE", help="Detected up to then, inclusive.")]
Approval = Annotated[str | None, typer.Option(metavar="ID|HANDLE", help="What this approval has cleared.")]

R = TypeVar("R")

_DIGEST_START = re.compile(r"[0-9a-fA-F]{12,16}|SHA256:[A-Za-z0-9+/]{9}")


class Options(NamedTuple):
    domain: Domain = None
    project: Project = None
    node: Node = None
    kind: OfKind = None
    change: OfChange = None
    group: Group = None
    path: ArtifactPath = None
    digest: Digest = None
    approval: Approval = None
    since: Since = None
    until: Until = None


def with_options(command: Callable[..., None]) -> Callable[..., None]:
    """Makes an option of each field of `Options`. The command gets them together, as its first argument."""

    @wraps(command)
    def run(**values: Any) -> None:
        command(Options(*(values.pop(name) for name in Options._fields)), **values)

    _, *own = inspect.signature(command).parameters.values()
    parameters = [*inspect.signature(Options).parameters.values(), *own]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def read(api: Client, given: Options, status: Status | None, *, folds: bool) -> models.ViolationFilter:
    """`folds` asks for findings, and not for single reports."""
    path = given.path
    if path and "*" in path[:-1]:
        raise CommandError(
            f"--path {path} has a * before its end; only a beginning can be matched, as in '/etc/ssh*'", Exit.UNCLEAR
        )
    times = period(given.since, given.until)
    seen = handles.group(given.group, or_id=True) if given.group else {}
    domain = given.domain or seen.get("domain_id")
    domain_id = domain and domain_lookup.triaged_domain_id(api, domain)
    is_prefix = path is not None and path.endswith(("/", "*"))
    return models.ViolationFilter(
        domain_id=domain_id,
        project_id=given.project,
        node_id=given.node and _node_id(api, given.node, domain_id),
        kind=given.kind and ("binary" if given.kind is Kind.file else given.kind.value),
        change=given.change and given.change.value,
        status=status and status.value,
        group=seen.get("id"),
        artifact_id=None if is_prefix else path,
        artifact_prefix=(path.removesuffix("*") or None) if path and is_prefix else None,
        since=times["since"],
        until=times["until"],
        digest=given.digest and _whole_digest(api, given.digest.strip(), domain_id),
        approval_id=given.approval and approval_lookup.find_in_own_domains(api, given.approval, domain_id)[1],
        repeats="fold" if folds else None,
    )


def period(since: str | None, until: str | None) -> dict[str, str | None]:
    """The options `--since` and `--until`, as the client takes them."""
    first = instant("--since", since) if since else None
    last = instant("--until", until, is_end=True) if until else None
    if first and last and first > last:
        raise CommandError(f"--since {since} is later than --until {until}", Exit.UNCLEAR)
    return {"since": format_time(first) if first else None, "until": format_time(last) if last else None}


def without_file_name(text: str) -> str:
    """The digest in a line of sha256sum. Other text stays as it is."""
    summed = re.fullmatch(r"\\?([0-9a-fA-F]{64}) [ *].+", text)
    return summed[1] if summed else text


def with_hint_if_empty(api: Client, wanted: models.ViolationFilter, rows: Iterable[R]) -> Iterator[R]:
    """So that a path which was meant as a folder, or as a part of one, does not pass for an all-clear."""

    def explain() -> None:
        if path := wanted.get("artifact_id"):
            below = wanted | {"artifact_id": None, "artifact_prefix": f"{path}/"}
            has_more = next(api.violations(**below), None) is not None
            more = (
                f"there are violations below it: see --path {path}/" if has_more else "nothing below it matches either"
            )
            warn(f"paths are matched whole, and nothing matches at exactly {path}; {more}")
        elif (start := wanted.get("artifact_prefix")) and re.search(r"^[^/]|[?\[{]", start):
            warn(f"paths are matched from their first character, as plain text, and none that matches begins {start}")

    return or_else(rows, explain)


def _node_id(api: Client, text: str, domain_id: str | None) -> str:
    """A new node must not silently hide the findings of a retired one whose name it has taken."""
    if uuid := lookup.as_uuid(text, "node"):
        return uuid
    found = node_lookup.fitting_nodes(api, text, domain_id, by_label=True)
    node = node_lookup.one_node(text, found, prefer="active")
    for other in (each for each in found if each is not node):
        warn(f"a retired node is named {other['name']} too; to see it, pass --node {lookup.handle(other['id'])}")
    return node["id"]


def _whole_digest(api: Client, text: str, domain_id: str | None) -> str:
    """The list of groups shows only the start of a digest, and a decision must be about one."""
    text = without_file_name(text)
    if not _DIGEST_START.fullmatch(text):
        if re.fullmatch(r"[0-9a-fA-F]{1,63}", text):
            raise CommandError(
                f"--digest {text} is too short; give all 64 digits of a SHA-256, or its first 12 to 16", Exit.UNCLEAR
            )
        return text
    start = text if ":" in text else text.lower()
    wanted = models.ViolationFilter(domain_id=domain_id, digest_prefix=start, repeats="fold")
    items = [
        item
        for group in api.groups(**wanted)
        for item in (api.violations(**wanted | {"group": group["id"]}) if files_differ(group) else [group])
    ]
    # The service also matches hex digits against the bytes of a fingerprint, which no table shows.
    found = {observed(each): each["artifact_id"] for each in items if observed(each).startswith(start)}
    if not found:
        raise CommandError(f"you can see no violation whose digest begins with {text}")
    return lookup.only(text, "digest", found)
