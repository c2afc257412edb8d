"""When two hosts have made the same edit, and how one edit differs from another."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from tamperline.canonical import compact_json
from tamperline.violations.details import Lines

if TYPE_CHECKING:
    from tamperline.chain.pseudonyms import Pepper

# No stored text holds a NUL, so no line can pass for one that had a name here.
_NAME, _ADDRESS = "\0name\0", "\0address\0"


def digest(pepper: "Pepper", domain_id: object, lines: Lines, node_name: str | None) -> str | None:
    """The same for hosts whose changed lines agree, apart from their own names and addresses. In hex.

    None if part of the edit is hidden: what nobody can see is not alike. The key keeps it from confirming a guess.
    """
    changed = lines["changed"]
    if not changed or lines.get("omitted") or any(line.get("masked") for line in changed if line["change"] == "added"):
        return None
    general = _generaliser(lines, node_name)
    # A comparison may interleave the two sides in several ways, but each side has one order.
    sides = [[general(line["text"]) for line in changed if line["change"] == side] for side in ("removed", "added")]
    return pepper.derive(f"edit:{domain_id}", compact_json(sides).decode()).hex()


def _generaliser(lines: Lines, node_name: str | None) -> Callable[[str], str]:
    """Replaces the host's own names and addresses, where they are whole words."""
    own = dict.fromkeys([*lines.get("own_names", ()), node_name], _NAME)
    own |= dict.fromkeys(lines.get("own_addresses", ()), _ADDRESS)
    if not (words := sorted(filter(None, own), key=len, reverse=True)):
        return str
    pattern = re.compile(rf"(?<![^\W_])(?:{'|'.join(map(re.escape, words))})(?![^\W_])")
    return lambda text: pattern.sub(lambda found: own[found[0]], text)
