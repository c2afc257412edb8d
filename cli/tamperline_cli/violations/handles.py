"""What the handles of groups and violations stand for. The command remembers those that it has listed."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress

from tamperline_cli import lookup
from tamperline_client import Client, Unreachable, models
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit, NotFound
from tamperline_terminal.output import warn

_GROUPS, _VIOLATIONS = "groups.json", "violations.json"
_REMEMBERED = 2000


def group_handle(group: models.ViolationGroup) -> str:
    return hashlib.sha256(group["selection"].encode()).hexdigest()[:10]


def as_remembered(group: models.ViolationGroup, *, folded: bool) -> dict[str, str]:
    of = "findings" if folded else "reports"
    return {"id": group["id"], "domain_id": group["domain_id"], "selection": group["selection"], "of": of}


def remember_groups(groups: Iterable[models.ViolationGroup], *, folded: bool) -> None:
    shown = {group_handle(each): as_remembered(each, folded=folded) for each in groups}
    try:
        _remember(_GROUPS, shown)
    except OSError as error:
        warn(f"--group will not know these handles: {state.state_file(_GROUPS)}: {error.strerror}; set XDG_STATE_HOME")


def group(handle: str, *, or_id: bool = False) -> dict[str, str]:
    """As it was when it was shown under this handle, so that a decision covers nothing that arrived since."""
    known: dict[str, dict[str, str]] = {
        name: each
        for name, each in state.load(_GROUPS).items()
        if state.are_texts(each, "id", "domain_id", "selection")
    }
    seen = (({each["id"]: each for each in known.values()} if or_id else {}) | known).get(handle.strip().lower())
    if seen is None:
        raise CommandError(f"{handle} is not the handle of a recently listed group; run `tamperline violations groups`")
    return seen


def remember_violations(rows: Iterable[models.IntegrityViolationRow]) -> None:
    """So that a decision by handle can be spooled, when the service is not there to say what the handle means."""
    with suppress(OSError):
        _remember(_VIOLATIONS, {row["id"]: row["artifact_id"][:100] for row in rows})


def check_violation(text: str) -> None:
    """Before anything is sent, so that a typing mistake is not spooled."""
    if not (lookup.as_uuid(text, "integrity_violation") or _violation_handle(text)):
        raise CommandError(f"{text} is not a UUID, or a handle from `tamperline violations list`", Exit.UNCLEAR)


def violation_ids(api: Client, texts: Iterable[str], *, takes_group: bool = False) -> list[str]:
    """The violations with these ids or handles. An id is taken as it is, without asking the service.

    `takes_group` says that the command has the option --group.
    """
    ids: list[str] = []
    outage: Unreachable | None = None
    for text in texts:
        check_violation(text)
        suffix = _violation_handle(text)
        if not suffix:
            ids.append(str(lookup.as_uuid(text, "integrity_violation")))
            continue
        if not outage:
            try:
                ids.append(_look_up(api, suffix, takes_group))
                continue
            except Unreachable as error:
                outage = error
        known = {id_: str(artifact) for id_, artifact in state.load(_VIOLATIONS).items() if id_.endswith(suffix)}
        if not known:
            raise CommandError(f"{outage.detail}; so the handle {suffix} cannot be looked up, and nothing was spooled")
        ids.append(lookup.only(suffix, "violation", known))
    return ids


def _violation_handle(text: str) -> str | None:
    return lookup.as_handle(text, "integrity_violation") or lookup.as_handle(text, "violation")


def _look_up(api: Client, suffix: str, takes_group: bool) -> str:
    found = {
        row["id"]: f"{row.get('domain_slug', '')}  {row.get('node_name', row['node_id'])}  {row['artifact_id']}"
        for row in api.violations(id_suffix=suffix)
    }
    if found:
        return lookup.only(suffix, "violation", found)
    if suffix in state.load(_GROUPS):
        one_of_them = f"give one of its violations, from `tamperline violations list --group {suffix}`"
        advice = f"give it as --group {suffix}" if takes_group else one_of_them
        raise CommandError(f"{suffix} is the handle of a group; {advice}", Exit.UNCLEAR)
    raise NotFound(f"you can see no violation with the handle {suffix}; see `tamperline violations list`")


def _remember(name: str, shown: Mapping[str, object]) -> None:
    state.save(name, dict(list(state.load(name).items())[-_REMEMBERED:]) | dict(shown))
