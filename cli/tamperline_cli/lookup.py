"""Ids and handles, as a person types them or pastes them from a table. Each subject has its own look-up by name."""

import re
from collections.abc import Iterable, Mapping
from itertools import islice

from tamperline.ids import parse_uuid
from tamperline_terminal.errors import CommandError, Exit

MOST_CANDIDATES = 20


def handle(uuid: str) -> str:
    """The short form of an id, for tables. It is the id's end, because the beginning is a time that many share."""
    return uuid[-8:]


def as_handle(text: str, kind: str = "") -> str | None:
    """None unless the text can be the end of a UUID. Lists print some as `kind:handle`, which will do too."""
    digits = text.strip().lower().removeprefix(f"{kind}:")
    return digits if re.fullmatch(r"[0-9a-f]{8,12}", digits) else None


def as_uuid(text: str, kind: str = "") -> str | None:
    parsed = parse_uuid(text.strip().removeprefix(f"{kind}:"))
    return str(parsed) if parsed else None


def uuid_argument(text: str, kind: str) -> str:
    if not (uuid := as_uuid(text, kind)):
        raise CommandError(f"{text} is not a UUID", Exit.UNCLEAR)
    return uuid


def ambiguous(message: str, candidates: Iterable[str]) -> CommandError:
    listed = list(islice(candidates, MOST_CANDIDATES + 1))
    listed[MOST_CANDIDATES:] = ["and more"] if listed[MOST_CANDIDATES:] else []
    return CommandError(f"{message}:", Exit.UNCLEAR, details=listed)


def only(text: str, what: str, found: Mapping[str, str]) -> str:
    """The one key of `found`. Its values tell several candidates apart."""
    if len(found) > 1:
        candidates = (f"{id_}  {facts}" for id_, facts in found.items())
        raise ambiguous(f"{text} fits more than one {what}; give one of these in full", candidates)
    return next(iter(found))
