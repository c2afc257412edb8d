"""Fitting our definitions into a SpiceDB that may hold someone else's.

SpiceDB can only replace its schema whole. So we add the definitions that are missing to its own text, and never change
one that is there. This reads the text as SpiceDB prints it, which is regular: it is no parser of the language.
"""

import re
from importlib import resources

from tamperline.errors import NotProvisioned

_DEFINITION = re.compile(r"^definition (\S+) \{(?:\}|$.*?^\})", re.MULTILINE | re.DOTALL)
_MEMBER = re.compile(r"^\t(relation|permission) (\w+)(?::| =) (.+)$", re.MULTILINE)


def our_schema(prefix: str) -> str:
    text = resources.files("tamperline.access").joinpath("schema.zed").read_text("utf-8")
    return re.sub(rf"\b({'|'.join(definitions(text))})\b", rf"{prefix}\1", text)


def definitions(schema: str) -> dict[str, str]:
    return {match[1]: match[0] for match in _DEFINITION.finditer(schema)}


def members(definition: str) -> dict[tuple[str, str], frozenset[str]]:
    """Each relation's kinds of subject, and each permission's terms."""
    return {(kind, name): frozenset(re.split(r" [|+] ", terms)) for kind, name, terms in _MEMBER.findall(definition)}


def missing(installed: str, prefix: str) -> list[str]:
    """Our definitions that `installed` lacks. Raises if it has one by that name that would decide differently."""
    theirs, ours = definitions(installed), definitions(our_schema(prefix))
    for name in ours.keys() & theirs.keys():
        present = members(theirs[name])
        for (kind, member), terms in members(ours[name]).items():
            found = present.get((kind, member), frozenset())
            if not (found >= terms if kind == "relation" else found == terms):
                wanted = f": {' | '.join(sorted(terms))}" if kind == "relation" else f" = {' + '.join(sorted(terms))}"
                raise NotProvisioned(
                    f"SpiceDB's definition {name} is not ours to change, and lacks `{kind} {member}{wanted}`;"
                    " add that, or set TAMPERLINE_SPICEDB_PREFIX"
                )
    return [text for name, text in ours.items() if name not in theirs]
