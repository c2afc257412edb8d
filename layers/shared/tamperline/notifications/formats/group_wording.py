"""The words of a message about groups of findings."""

from tamperline.change_words import KINDS, is_about_scans, is_package, scan_title
from tamperline.notifications.formats.phrases import FOLLOW_UPS, chain_option, counted, host_list, labelled, spelled
from tamperline.notifications.message import Group, Message
from tamperline.violations import urgency

_OTHER_GROUPS = 5  # that a summary shows after its urgent ones
_VERBS = {
    "added": "was added",
    "removed": "was removed",
    "attributes": "has other attributes",
    "unreadable": "cannot be read",
}
_LABELS = {"recurred": "Recurrence", "spread": "Spreading", "remaining": "Still open"}
_MARKS = {
    "gains_privilege": "New privileges",
    "differs_from_package": "Unsigned change",
    "downgraded": "Downgrade",
    "differs_from_approved": "Unapproved change",
    "outlier": "Outlier",
    "recurred": "Recurrence",
    "went_back": "Gone back",
    "sensitive_path": "Sensitive change",
    "few_hosts": "Rare change",
    "scans_in_doubt": "Blind spot",
}
_DIFFERING = "The same edit, in files that differ from host to host"
_NOTES = {
    "recurred": "A host reports it again.",
    "spread": "Further hosts report it. The latest come first.",
    "reopened": "It was reopened.",
}


def title(message: Message, place: str) -> str:
    if message.news == "resolved" and any(each.is_deleted for each in message.groups):
        what = "the violations of a change were deleted" if _only_group(message) else None
        return f"Closed {place}: {what or counted(group_count(message), 'change')}"
    if group := _only_group(message):
        first = ["Unchecked package"] if _is_only_unchecked(group) else _marks(group)[:1]
        marks = dict.fromkeys([*first, _LABELS.get(message.news)])
        label = FOLLOW_UPS.get(message.news) or ", ".join(filter(None, marks)).capitalize() or "Change"
        verb = (
            "gained privileges" if group.gains_privilege and group.change == "attributes" else _VERBS.get(group.change)
        )
        what = f"a {'package' if is_package(group.verdict) else KINDS.get(group.kind, 'file')} {verb or 'changed'}"
        what = scan_title(group.artifact_id) if is_about_scans(group.verdict) else what
        where = "" if group.is_deleted else f" on {counted(group.node_count, 'host')}"
        return f"{label} {place}: {what}{where}"
    if message.news == "summary" and message.groups and all(map(_is_only_unchecked, message.groups)):
        return f"Unchecked packages {place}: {counted(group_count(message), 'change')}"
    if message.all_urgent:
        return f"Summary {place}: {counted(group_count(message), 'change')}, all urgent"
    urgent = sum(each.urgent for each in message.groups) if message.state == "open" else 0
    outliers = sum(each.outlier for each in message.groups)
    gains = sum(each.gains_privilege for each in message.groups)
    parts = [
        counted(group_count(message), "change"),
        f"{urgent} urgent" if urgent else "",
        counted(outliers, "outlier") if outliers else "",
        f"{gains} with new privileges" if gains else "",
    ]
    return f"{(FOLLOW_UPS | _LABELS).get(message.news, 'Summary')} {place}: {', '.join(filter(None, parts))}"


def paragraphs(message: Message) -> list[str]:
    group = _only_group(message)
    found = [_group_in_full(group, group.news or message.news)] if group else _summary(message)
    if message.state == "open" and any(each.verdict == "no_source" for each in message.groups):
        command = f"tamperline sources add apt --from-settings {chain_option(message.domain)}"
        found.append(f'Next: Add a source, as with `{command}`. The guide "Patch without noise" has the steps.')
    if message.state == "open" and any(is_about_scans(each.verdict) for each in message.groups):
        scans, findings = "`tamperline nodes scans HOST`", "`tamperline violations list --node HOST`"
        found.append(f"Next: {scans} shows what that host has watched, and {findings} what has changed on it.")
    if message.state == "open" and any(each.same_edit for each in message.groups):
        command = f"tamperline violations groups {chain_option(message.domain)}"
        found.append(f"Next: `{command}` shows the changed lines.")
    return found


def group_count(message: Message) -> int:
    return max(message.group_count or 0, len(message.groups))


def _only_group(message: Message) -> Group | None:
    return message.groups[0] if len(message.groups) == group_count(message) == 1 else None


def _marks(group: Group) -> list[str]:
    return [_MARKS[each.code] for each in group.urgent_reasons]


def _deleted_group(group: Group) -> str:
    return labelled(
        ("Path", spelled(group.artifact_id)), ("Status", "Nobody resolved it. Its violations were deleted.")
    )


def _group_in_full(group: Group, news: str) -> str:
    if group.is_deleted:
        return _deleted_group(group)
    usual = f"The most common value is on {counted(group.usual_node_count, 'host')}." if group.usual_node_count else ""
    return labelled(
        _artifact(group),
        ("Change", spelled(group.change_text)),
        ("Hosts", host_list(group.nodes, group.node_count)),
        (
            "Now",
            None if is_package(group.verdict) else group.observed_digest or (_DIFFERING if group.same_edit else None),
        ),
        ("Expected" if group.verdict else "Before", group.expected_digest),
        ("Urgent", " ".join(each.text for each in group.urgent_reasons) or None),
        ("Others", usual or None),
        ("History", _NOTES.get(news)),
    )


def _summary(message: Message) -> list[str]:
    urgent = [each for each in message.groups if each.urgent and not each.is_one_of_many]
    shown = urgent + [each for each in message.groups if each not in urgent][:_OTHER_GROUPS]
    more = group_count(message) - len(shown)
    return [*map(_group_in_brief, shown), f"and {more:,} more" if more and shown else ""]


def _is_only_unchecked(group: Group) -> bool:
    return urgency.is_only_unchecked(group.verdict, (each.code for each in group.urgent_reasons))


def _artifact(group: Group) -> tuple[str, str]:
    if is_package(group.verdict):
        return "Package", spelled(group.artifact_id.removeprefix("package:"))
    return "About" if is_about_scans(group.verdict) else "Path", spelled(group.artifact_id)


def _group_in_brief(group: Group) -> str:
    if group.is_deleted:
        return _deleted_group(group)
    marks = [*map(str.upper, _marks(group)), group.news if group.news in _NOTES else ""]
    digests = " → ".join(_brief(each) for each in (group.expected_digest, group.observed_digest) if each)
    label, artifact = _artifact(group)
    # A summary says only once that there is no source.
    change = group.change_text.rsplit(": ", 1)[0] if group.verdict == "no_source" else group.change_text
    # Our words come first on each line, so that a path cannot pass for a mark.
    return labelled(
        (", ".join(filter(None, marks)) or label, artifact),
        ("Change", spelled(change) + (f" ({digests})" if group.observed_digest and label == "Path" else "")),
        ("Hosts", host_list(group.nodes, group.node_count)),
    )


def _brief(digest: str) -> str:
    return spelled(digest.removeprefix("SHA256:")[:12])
