"""Mistakes in the parameters that sam and CloudFormation would silently accept, such as a misspelt name.

The template's `Rules`, which say what goes together, are left to CloudFormation.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from tamperline.text import quoted
from tamperline_deploy.check_result import CheckResult
from tamperline_local.template import Template

_MAKE_VARIABLES = ("STACK", "PARAMETERS", "PARAMETERS_FILE", "ARGS")
_SWITCH_WORDS = {"yes": "true", "on": "true", "no": "false", "off": "false"}  # as in YAML
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")
_FROM_A_WORD_PROCESSOR = re.compile("^[\u2018\u201c\u201e]|[\u2019\u201d]$|[\xa0\u200b]")


def normalised_value(template: Template, name: str, value: str) -> str:
    """CloudFormation takes a choice only to the letter, and would keep the spaces around a value or in a list."""
    if name == "SubnetIds":
        return ",".join(re.findall(r"[^\s,]+", value))
    choices = template.document["Parameters"].get(name, {}).get("AllowedValues", ())
    line = value.strip(" \t\n")
    word = _SWITCH_WORDS.get(line.lower(), line.lower())
    return word if word in choices else value if "\n" in line else line


def check_parameters(template: Template, pairs: Sequence[tuple[str, str]]) -> Iterator[CheckResult]:
    known = {name.lower(): name for name in template.document["Parameters"]}
    for name, times in Counter(name for name, _ in pairs).items():
        if name not in known.values():
            close = get_close_matches(name.lower(), known, n=1)
            advice = f"Did you mean {known[close[0]]}?" if close else "docs/reference/settings.md lists them."
            yield CheckResult(f"There is no parameter {quoted(name)}.", [advice])
        elif times > 1:
            yield CheckResult(f"{name} is given {times} times.", ["Give it once, in PARAMETERS or in the file."])
    for name, value in pairs:
        if name in known.values() and (error := _value_error(template, name, value)):
            yield CheckResult(f"{name} {error}. It is {quoted(value)}.")


def check_make_variables(template: Template, names: Sequence[str]) -> Iterator[CheckResult]:
    """make silently accepts any variable. Only near misses are refused, since others, such as AWS_PROFILE, work."""
    parameters = {name.lower() for name in template.document["Parameters"]}
    for name in sorted(set(names) - set(_MAKE_VARIABLES)):
        if name.lower() in parameters:
            yield CheckResult(f"{name} was given to make, which ignores it.", [f'Write PARAMETERS="{name}=...".'])
        elif close := get_close_matches(name.upper(), _MAKE_VARIABLES, n=1, cutoff=0.65):
            yield CheckResult(f"make deploy has no variable {quoted(name)}.", [f"Did you mean {close[0]}?"])


def _value_error(template: Template, name: str, value: str) -> str | None:
    if _NOT_TEXT.search(value):
        return "must be text in UTF-8, without control characters"
    if _FROM_A_WORD_PROCESSOR.search(value):
        return "has curly quotes around it, or a space that is not an ordinary one; type it again"
    if not set(re.findall(r"[,;] *(\w+)=", value)).isdisjoint(template.document["Parameters"]):
        return "holds another parameter; separate parameters by spaces"
    # The checks of the account compute with the values, so those must fit the template by now.
    # It has no pattern for AlarmEmail and AlertEmail, since a stack may keep any text for them.
    return template.parameter_error("AdminEmail" if name.endswith("Email") else name, value)
