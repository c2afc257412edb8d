"""A message in plain words, for every format that people read.

The title holds only our words, numbers and the slug. All else may hold a node's text, with what is invisible in it
spelled out; a format must show it as plain text.
"""

from typing import Literal

from tamperline.change_words import is_about_scans
from tamperline.notifications.formats import chain_wording, group_wording, node_wording
from tamperline.notifications.formats.phrases import counted, host_list, slug, spelled
from tamperline.notifications.message import MAX_TEXT, Message

Severity = Literal["info", "warning", "error", "critical"]


def title(message: Message) -> str:
    """Such as `Outlier in prod: a file changed on 1 host`."""
    place = f"in {slug(message.domain)}" if message.domain else "on the platform"
    if message.topic == "test":
        return f"Test {place}: this destination works"
    if message.topic == "chain":
        return chain_wording.title(message, place)
    if message.topic == "node":
        return node_wording.title(message, place)
    return group_wording.title(message, place)


def headline(message: Message) -> str:
    """One line that also names the first host and path."""
    if message.groups:
        first, others = message.groups[0], group_wording.group_count(message) - 1
        hosts = "" if first.is_deleted else f" on {host_list(first.nodes[:1], first.node_count)}"
        where = spelled(first.artifact_id) + hosts
        where += f": {spelled(first.change_text)}" if is_about_scans(first.verdict) else ""
        return f"{title(message)}: {where}" + (f"; {counted(others, 'other change')}" if others else "")
    if message.chain and message.chain.narrowing:
        return f"{title(message)}: {spelled(message.chain.narrowing[0], MAX_TEXT)}"
    if nodes := message.named_nodes:
        return f"{title(message)}: {host_list(nodes[:3], message.node_count or len(nodes))}"
    return title(message)


def paragraphs(message: Message) -> list[str]:
    """What stands below the title. Each has under 3,000 characters."""
    if message.topic == "test":
        return ["Someone asked tamperline for a test message. There is nothing to do."]
    if message.chain:
        found = chain_wording.paragraphs(message, message.chain)
    elif message.topic == "node":
        found = node_wording.paragraphs(message)
    else:
        found = group_wording.paragraphs(message)
    return [each for each in found if each]


def severity(message: Message) -> Severity:
    """To a pager, `critical` and `error` wake someone."""
    if message.topic == "test":
        return "info"
    if message.topic == "node":
        return "error"
    return "critical" if message.urgent or message.news == "divergence" else "warning"
