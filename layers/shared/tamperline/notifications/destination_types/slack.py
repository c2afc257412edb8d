"""A message for Slack's incoming webhooks."""

import html
import json
from urllib.parse import quote

from tamperline.notifications.destination_types.destination_type import DestinationType, Request
from tamperline.notifications.destinations.destination import Destination
from tamperline.notifications.formats import wording
from tamperline.notifications.message import Message, shortened

_MAX_HEADER = 150
_MAX_SECTION = 3000
_MAX_SECTIONS_BYTES = 10_000  # Slack is reported to refuse blocks of about 13,000 characters in all

_Block = dict[str, object]


def _requests(_: Destination, message: Message) -> list[Request]:
    """What is too long for one post goes in several, so that nothing urgent is left out.

    A node's text stands only in `plain_text`, where Slack makes no links, mentions or emoji of it.
    """
    parts: list[list[_Block]] = [[]]
    for paragraph in wording.paragraphs(message):
        section: _Block = {"type": "section", "text": _plain(paragraph, _MAX_SECTION)}
        if parts[-1] and len(_encode([*parts[-1], section])) > _MAX_SECTIONS_BYTES:
            parts.append([])
        parts[-1].append(section)
    title = wording.title(message)
    return [
        Request(_post(f"{title} ({number} of {len(parts)})" if len(parts) > 1 else title, sections, message.url))
        for number, sections in enumerate(parts, 1)
    ]


def _post(title: str, sections: list[_Block], url: str | None) -> bytes:
    blocks = [{"type": "header", "text": _plain(title, _MAX_HEADER)}, *sections]
    if url:
        link = f"<{html.escape(quote(url, safe=':/?#&=%[]'), quote=False)}|Open in the console>"
        blocks.append({"type": "section", "text": {"type": "mrkdwn", "text": link, "verbatim": True}})
    return _encode({"text": title, "blocks": blocks, "unfurl_links": False})


def _encode(document: object) -> bytes:
    return json.dumps(document, ensure_ascii=False).encode()


def _plain(text: str, most: int) -> dict[str, object]:
    return {"type": "plain_text", "text": shortened(text, most), "emoji": False}


TYPE = DestinationType(requests=_requests)
