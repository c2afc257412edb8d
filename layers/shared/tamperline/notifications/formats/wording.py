"""A message in plain words, for every format that people read.

The title holds only our words, numbers and the slug. All else may hold a node's text, with what is invisible in it
spelled out; a format must show it as plain text.
"""

import re
from collections.abc import Sequence
from typing import Literal

from tamperline.change_words import KINDS, is_about_scans, is_package, scan_title
from tamperline.notifications.message import MAX_TEXT, Chain, Domain, Group, Message, Node, shortened
from tamperline.violations import urgency

Severity = Literal["info", "warning", "error", "critical"]

_OTHER_GROUPS = 5  # that a summary shows after its urgent ones
_LISTED_NODES = 10
_MAX_NAME = 100
_MAX_DETAIL = 300  # of a divergence that is told in brief
_MAX_TEXT = 600  # of a path or a change, once it is spelled out
_VERBS = {
    "added": "was added",
    "removed": "was removed",
    "attributes": "has other attributes",
    "unreadable": "cannot be read",
}
_FOLLOW_UPS = {
    "acknowledged": "Acknowledged",
    "resolved": "Resolved",
    "reopened": "Reopened",
    "superseded": "Superseded",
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
_NODE_TITLES = {
    "silent": "Silence {place}: no heartbeat from {hosts}",
    "overdue": "Overdue {place}: no scan from {hosts}",
    "succeeded": "Succession {place}: {hosts} fell silent and got a successor",
    "reappeared": "Reappeared {place}: {hosts} called in after being retired",
}
_NODE_NOTES = {
    "overdue": "Heartbeats still came, but no scan has ended in time. Changes go unreported until one does.",
    "succeeded": "A new host enrolled under the silent one's name. Check that it was rebuilt on purpose. "
    "The old node's findings stay.",
    "reappeared": "The host was taken for gone, but its key is still in use. It has not been watched since, "
    "unless it has a new node. Find out why it left or fell silent.",
}
_NOTES = {
    "recurred": "A host reports it again.",
    "spread": "Further hosts report it. The latest come first.",
    "reopened": "It was reopened.",
}


def title(message: Message) -> str:
    """Such as `Outlier in prod: a file changed on 1 host`."""
    place = f"in {_slug(message.domain)}" if message.domain else "on the platform"
    if message.topic == "test":
        return f"Test {place}: this destination works"
    if message.topic == "chain":
        if message.news == "restored":
            return f"Restore {place}: the audit chain was accepted as it is"
        if message.news == "evidence_deleted":
            count = message.chain.violations_deleted if message.chain else None
            return f"Evidence deleted {place}: {_count(count or 0, 'violation')} of a host"
        if message.news == "policy_narrowed":
            return f"Policy narrowed {place}: hosts will watch less"
        if message.state == "resolved":
            return f"Resolved {place}: the audit chain has no divergence any more"
        return f"Divergence {place}: the audit chain does not verify"
    if message.topic == "node":
        return _title_of_nodes(message, place)
    if message.news == "resolved" and any(each.is_deleted for each in message.groups):
        what = "the violations of a change were deleted" if _only_group(message) else None
        return f"Closed {place}: {what or _count(_group_count(message), 'change')}"
    if group := _only_group(message):
        first = ["Unchecked package"] if _is_only_unchecked(group) else _marks(group)[:1]
        marks = dict.fromkeys([*first, _LABELS.get(message.news)])
        label = _FOLLOW_UPS.get(message.news) or ", ".join(filter(None, marks)).capitalize() or "Change"
        verb = (
            "gained privileges" if group.gains_privilege and group.change == "attributes" else _VERBS.get(group.change)
        )
        what = f"a {'package' if is_package(group.verdict) else KINDS.get(group.kind, 'file')} {verb or 'changed'}"
        what = scan_title(group.artifact_id) if is_about_scans(group.verdict) else what
        where = "" if group.is_deleted else f" on {_count(group.node_count, 'host')}"
        return f"{label} {place}: {what}{where}"
    if message.news == "summary" and message.groups and all(map(_is_only_unchecked, message.groups)):
        return f"Unchecked packages {place}: {_count(_group_count(message), 'change')}"
    if message.all_urgent:
        return f"Summary {place}: {_count(_group_count(message), 'change')}, all urgent"
    urgent = sum(each.urgent for each in message.groups) if message.state == "open" else 0
    outliers = sum(each.outlier for each in message.groups)
    gains = sum(each.gains_privilege for each in message.groups)
    parts = [
        _count(_group_count(message), "change"),
        f"{urgent} urgent" if urgent else "",
        _count(outliers, "outlier") if outliers else "",
        f"{gains} with new privileges" if gains else "",
    ]
    return f"{(_FOLLOW_UPS | _LABELS).get(message.news, 'Summary')} {place}: {', '.join(filter(None, parts))}"


def headline(message: Message) -> str:
    """One line that also names the first host and path."""
    if message.groups:
        first, others = message.groups[0], _group_count(message) - 1
        hosts = "" if first.is_deleted else f" on {_hosts(first.nodes[:1], first.node_count)}"
        where = _text(first.artifact_id) + hosts
        where += f": {_text(first.change_text)}" if is_about_scans(first.verdict) else ""
        return f"{title(message)}: {where}" + (f"; {_count(others, 'other change')}" if others else "")
    if message.chain and message.chain.narrowing:
        return f"{title(message)}: {_text(message.chain.narrowing[0], MAX_TEXT)}"
    if nodes := message.named_nodes:
        return f"{title(message)}: {_hosts(nodes[:3], message.node_count or len(nodes))}"
    return title(message)


def paragraphs(message: Message) -> list[str]:
    """What stands below the title. Each has under 3,000 characters."""
    if message.topic == "test":
        return ["Someone asked tamperline for a test message. There is nothing to do."]
    if message.chain and message.news == "evidence_deleted":
        found = [_deletion(message.chain, message.domain)]
    elif message.chain and message.news == "policy_narrowed":
        found = [_narrowing(message.chain, message.domain)]
    elif message.chain:
        found = [_restore(message.chain)] if message.news == "restored" else _divergences(message, message.chain)
    elif message.topic == "node":
        found = [_nodes(message), _NODE_NOTES.get(message.news, "")]
    elif group := _only_group(message):
        found = [_group_in_full(group, group.news or message.news)]
    else:
        found = _summary(message)
    if message.state == "open" and any(each.verdict == "no_source" for each in message.groups):
        command = f"tamperline sources add apt --from-settings {_chain_option(message.domain)}"
        found.append(f'Next: Add a source, as with `{command}`. The guide "Patch without noise" has the steps.')
    if message.state == "open" and any(is_about_scans(each.verdict) for each in message.groups):
        scans, findings = "`tamperline nodes scans HOST`", "`tamperline violations list --node HOST`"
        found.append(f"Next: {scans} shows what that host has watched, and {findings} what has changed on it.")
    return [each for each in found if each]


def severity(message: Message) -> Severity:
    """To a pager, `critical` and `error` wake someone."""
    if message.topic == "test":
        return "info"
    if message.topic == "node":
        return "error"
    return "critical" if message.urgent or message.news == "divergence" else "warning"


def host(node: Node) -> str:
    return _text(node.name or node.id, _MAX_NAME)


def _text(text: str, most: int = _MAX_TEXT) -> str:
    """Line breaks, other control characters and those that turn the direction of writing appear as escapes."""
    return shortened("".join(each if each.isprintable() else ascii(each)[1:-1] for each in text), most)


def _slug(domain: Domain) -> str:
    """It comes from a database that may be lying."""
    return re.sub("[^a-z0-9-]", "_", domain.slug[:63])


def _only_group(message: Message) -> Group | None:
    return message.groups[0] if len(message.groups) == _group_count(message) == 1 else None


def _group_count(message: Message) -> int:
    return max(message.group_count or 0, len(message.groups))


def _marks(group: Group) -> list[str]:
    return [_MARKS[each.code] for each in group.urgent_reasons]


def _deleted_group(group: Group) -> str:
    return _lines(("Path", _text(group.artifact_id)), ("Status", "Nobody resolved it. Its violations were deleted."))


def _group_in_full(group: Group, news: str) -> str:
    if group.is_deleted:
        return _deleted_group(group)
    usual = f"The most common value is on {_count(group.usual_node_count, 'host')}." if group.usual_node_count else ""
    return _lines(
        _artifact(group),
        ("Change", _text(group.change_text)),
        ("Hosts", _hosts(group.nodes, group.node_count)),
        ("Now", None if is_package(group.verdict) else group.observed_digest),
        ("Expected" if group.verdict else "Before", group.expected_digest),
        ("Urgent", " ".join(each.text for each in group.urgent_reasons) or None),
        ("Others", usual or None),
        ("History", _NOTES.get(news)),
    )


def _summary(message: Message) -> list[str]:
    urgent = [each for each in message.groups if each.urgent and not each.is_one_of_many]
    shown = urgent + [each for each in message.groups if each not in urgent][:_OTHER_GROUPS]
    more = _group_count(message) - len(shown)
    return [*map(_group_in_brief, shown), f"and {more:,} more" if more and shown else ""]


def _is_only_unchecked(group: Group) -> bool:
    return urgency.is_only_unchecked(group.verdict, (each.code for each in group.urgent_reasons))


def _artifact(group: Group) -> tuple[str, str]:
    if is_package(group.verdict):
        return "Package", _text(group.artifact_id.removeprefix("package:"))
    return "About" if is_about_scans(group.verdict) else "Path", _text(group.artifact_id)


def _group_in_brief(group: Group) -> str:
    if group.is_deleted:
        return _deleted_group(group)
    marks = [*map(str.upper, _marks(group)), group.news if group.news in _NOTES else ""]
    digests = " → ".join(_brief(each) for each in (group.expected_digest, group.observed_digest) if each)
    label, artifact = _artifact(group)
    # A summary says only once that there is no source.
    change = group.change_text.rsplit(": ", 1)[0] if group.verdict == "no_source" else group.change_text
    # Our words come first on each line, so that a path cannot pass for a mark.
    return _lines(
        (", ".join(filter(None, marks)) or label, artifact),
        ("Change", _text(change) + (f" ({digests})" if group.observed_digest and label == "Path" else "")),
        ("Hosts", _hosts(group.nodes, group.node_count)),
    )


def _brief(digest: str) -> str:
    return _text(digest.removeprefix("SHA256:")[:12])


def _title_of_nodes(message: Message, place: str) -> str:
    count, state = message.node_count or len(message.nodes), "overdue" if message.were_overdue else "silent"
    hosts = _count(count, "host") if count else "the hosts"
    if message.state == "resolved":
        is_none_back = message.nodes and all(each.gone for each in message.nodes)
        label = "Taken out of service" if is_none_back else f"No longer {state}"
        return f"{_FOLLOW_UPS.get(message.news, label)} {place}: {hosts}"
    if message.news == "remaining":
        return f"Still {state} {place}: {hosts}; the others are back or out of service"
    return _NODE_TITLES[message.news].format(place=place, hosts=hosts)


def _nodes(message: Message) -> str:
    def at(label: str, time: str | None) -> str:
        return f", {label} {_text(re.sub(r'[.][0-9]+', '', time), 40)}" if time else ""

    shown = message.nodes[:_LISTED_NODES]
    lines = [
        f"Host: {host(each)}"
        + (f" ({each.gone})" if each.gone else "")
        + at("last seen", each.last_seen_at)
        + at("last scan", each.last_scan_at)
        + (f", now node {_text(each.successor_id, 40)}" if each.successor_id else "")
        for each in shown
    ]
    more = (message.node_count or len(message.nodes)) - len(shown)
    return "\n".join([*lines, f"and {more:,} more"] if shown and more > 0 else lines)


def _divergences(message: Message, chain: Chain) -> list[str]:
    def in_brief(label: str, each: Chain) -> str:
        return f"{label} entry {each.divergent_seq}: {_text(each.detail or '', _MAX_DETAIL)}"

    earlier = [in_brief("Also found at", each) for each in chain.earlier or ()]
    latest = (
        in_brief("It had diverged at", chain) if message.state == "resolved" else _divergence(chain, message.domain)
    )
    return [latest, "\n".join(earlier)]


def _divergence(chain: Chain, domain: Domain | None) -> str:
    which = _chain_option(domain)
    return _lines(
        ("Cause", chain.cause and _text(chain.cause, _MAX_NAME)),
        ("Entry", chain.divergent_seq),
        ("Detail", chain.detail and _text(chain.detail)),
        ("Host", chain.node_name and _text(chain.node_name, _MAX_NAME)),
        ("Host's id", chain.node_id and _text(chain.node_id, _MAX_NAME)),
        ("Observed", _hash(chain.observed_hash)),
        ("Expected", _hash(chain.expected_hash)),
        ("Next", f'Run `tamperline audit verify {which} --evidence`, and follow the guide "Respond to a divergence".'),
    )


def _deletion(chain: Chain, domain: Domain | None) -> str:
    did = "deleted this host with its violations" if chain.node_is_gone else "began to delete this host's violations"
    return _lines(
        ("Host", chain.node_name and _text(chain.node_name, _MAX_NAME)),
        ("Host's id", chain.node_id and _text(chain.node_id, _MAX_NAME)),
        ("Status", f"A platform admin {did}. Only a backup has them now."),
        ("Tampering", "They had been changed in the database before." if chain.violations_altered else None),
        ("Next", f"`tamperline audit list {_chain_option(domain)}` shows who did it."),
    )


def _narrowing(chain: Chain, domain: Domain | None) -> str:
    listed = chain.narrowing or []
    return _lines(
        ("Version", chain.policy_version),
        *(("Change", _text(each, MAX_TEXT)) for each in listed),
        ("Further changes", (chain.narrowing_count or 0) - len(listed) or None),
        ("Next", f"`tamperline policy history {_chain_option(domain)}` shows who did it, and the difference."),
    )


def _chain_option(domain: Domain | None) -> str:
    return f"--domain {domain.slug if _slug(domain) == domain.slug else domain.id}" if domain else "--platform"


def _hash(value: str | None) -> str | None:
    """Zeros stand where nothing is left to hash."""
    return _text(value, _MAX_NAME) if value and value.strip("0") else None


def _restore(chain: Chain) -> str:
    agreed, before = chain.agreed_length, chain.superseded_length
    sentences = [
        f"The chain still matched its checkpoints up to entry {agreed:,}." if agreed else "",
        "No checkpoint was found that the chain still matched." if agreed == 0 else "",
        f"Before the restore, it had reached entry {before:,}." if before else "",
        f"What it held after entry {agreed:,} may be lost." if agreed and before and before > agreed else "",
    ]
    return " ".join(filter(None, sentences))


def _hosts(nodes: Sequence[Node], count: int) -> str:
    names, more = ", ".join(map(host, nodes)), count - len(nodes)
    return (f"{names} and {more:,} more" if more > 0 else names) if nodes else _count(count, "host")


def _lines(*facts: tuple[str, object]) -> str:
    return "\n".join(f"{label}: {value}" for label, value in facts if value is not None)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
