"""A stand-in for a Slack channel: an incoming webhook that turns each message into plain text."""

import html
import queue
import re
import secrets
import time
from pathlib import Path
from typing import Any

from flask import Blueprint, request
from flask.typing import ResponseReturnValue

from tamperline_terminal.output import escaped

_LINK = re.compile(r"<([^<>|]+)\|([^<>]*)>")


class Chat:
    """Messages wait in a queue, so that a terminal that is slow to take them holds up no function."""

    def __init__(self, server_url: str, log: Path) -> None:
        self._log = log
        path = f"/chat/{secrets.token_urlsafe(24)}"  # as with Slack, the URL is the secret
        self.url = server_url + path
        self.messages: queue.Queue[str] = queue.Queue()
        self.blueprint = Blueprint("chat", __name__)
        self.blueprint.post(path)(self._take)

    def _take(self) -> ResponseReturnValue:
        try:
            text = as_text(request.get_json(force=True))
        except (AttributeError, KeyError, TypeError, ValueError):
            return "invalid_payload", 400
        with self._log.open("a", encoding="utf-8") as log:
            log.write(f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime())}\n{text}\n")
        self.messages.put(text)
        return "ok"


def as_text(message: Any) -> str:
    """Every line is marked, so that no text in a message can pass for an event or for another message."""
    texts = [_plain(block["text"]) for block in message.get("blocks", ())] or [message["text"]]
    title, *lines = (escaped(line) for text in texts for line in text.split("\n"))
    return "\n".join([f"chat> {title}", *(f"    | {line}" for line in lines)])


def _plain(text: dict[str, str]) -> str:
    return html.unescape(_LINK.sub(r"\2: \1", text["text"])) if text["type"] == "mrkdwn" else text["text"]
