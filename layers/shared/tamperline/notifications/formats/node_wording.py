"""The words of a message about nodes."""

import re

from tamperline.notifications.formats.phrases import (
    FOLLOW_UPS,
    counted,
    host,
    spelled,
)
from tamperline.notifications.message import Message

_LISTED_NODES = 10
_TITLES = {
    "silent": "Silence {place}: no heartbeat from {hosts}",
    "overdue": "Overdue {place}: no scan from {hosts}",
    "succeeded": "Succession {place}: {hosts} fell silent and got a successor",
    "reappeared": "Reappeared {place}: {hosts} called in after being retired",
}
_NOTES = {
    "overdue": "Heartbeats still came, but no scan has ended in time. Changes go unreported until one does. "
    "On the host, read `journalctl -u tamperline-watch`.",
    "succeeded": "A new host enrolled under the silent one's name. Check that it was rebuilt on purpose. "
    "The old node's findings stay.",
    "reappeared": "The host was taken for gone, but its key is still in use. It has not been watched since, "
    "unless it has a new node. Find out why it left or fell silent.",
}


def title(message: Message, place: str) -> str:
    count, state = message.node_count or len(message.nodes), "overdue" if message.were_overdue else "silent"
    hosts = counted(count, "host") if count else "the hosts"
    if message.state == "resolved":
        is_none_back = message.nodes and all(each.gone for each in message.nodes)
        label = "Taken out of service" if is_none_back else f"No longer {state}"
        return f"{FOLLOW_UPS.get(message.news, label)} {place}: {hosts}"
    if message.news == "remaining":
        return f"Still {state} {place}: {hosts}; the others are back or out of service"
    return _TITLES[message.news].format(place=place, hosts=hosts)


def paragraphs(message: Message) -> list[str]:
    return [_nodes(message), _NOTES.get(message.news, "")]


def _nodes(message: Message) -> str:
    def at(label: str, time: str | None) -> str:
        return f", {label} {spelled(re.sub(r'[.][0-9]+', '', time), 40)}" if time else ""

    shown = message.nodes[:_LISTED_NODES]
    lines = [
        f"Host: {host(each)}"
        + (f" ({each.gone})" if each.gone else "")
        + at("last seen", each.last_seen_at)
        + at("last scan", each.last_scan_at)
        + (f", now node {spelled(each.successor_id, 40)}" if each.successor_id else "")
        for each in shown
    ]
    more = (message.node_count or len(message.nodes)) - len(shown)
    return "\n".join([*lines, f"and {more:,} more"] if shown and more > 0 else lines)
