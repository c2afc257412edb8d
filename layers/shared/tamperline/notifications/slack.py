"""A message for Slack's incoming webhooks."""

import html
import json
from urllib.parse import quote

from tamperline.notifications import wording
from tamperline.notifications.destinations import Destination
from tamperline.notifications.message import Message

_MAX_HEADER = 150
_MAX_SECTION = 3000


def bodies(_: Destination, message: Message) -> list[bytes]:
    """A node's text stands only in `plain_text`, where Slack makes no links, mentions or emoji of it."""
    title = wording.title(message)
    blocks = [
        {"type": "header", "text": _plain(title, _MAX_HEADER)},
        *({"type": "section", "text": _plain(each, _MAX_SECTION)} for each in wording.paragraphs(message)),
    ]
    if message.url:
        link = f"<{html.escape(quote(message.url, safe=':/?#&=%[]'), quote=False)}|Open in the console>"
        blocks.append({"type": "section", "text": {"type": "mrkdwn", "text": link, "verbatim": True}})
    return [json.dumps({"text": title, "blocks": blocks, "unfurl_links": False}, ensure_ascii=False).encode()]


def _plain(text: str, most: int) -> dict[str, object]:
    return {"type": "plain_text", "text": wording.shortened(text, most), "emoji": False}
