"""What CloudFormation would say against the parameters, and what it would silently accept."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from tamperline.text import quoted
from tamperline_deploy.findings import Finding
from tamperline_local.template import Template

_MAX_BYTES = 4096
_MAKE_VARIABLES = ("STACK", "PARAMETERS", "PARAMETERS_FILE", "ARGS")
_SWITCH_WORDS = {"yes": "true", "on": "true", "no": "false", "off": "false"}  # as in YAML
_NOT_TEXT = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff]")
_FROM_A_WORD_PROCESSOR = re.compile("^[\u2018\u201c\u201e]|[\u2019\u201d]$|[\xa0\u200b]")


def as_the_template_spells(template: Template, name: str, value: str) -> str:
    """CloudFormation takes a choice only to the letter, and would keep the spaces around a value or in a list."""
    if name == "SubnetIds":
        return ",".join(re.findall(r"[^\s,]+", value))
    choices = template.document["Parameters"].get(name, {}).get("AllowedValues", ())
    line = value.strip(" \t\n")
    word = _SWITCH_WORDS.get(line.lower(), line.lower())
    return word if word in choices else value if "\n" in line else line


def mistakes(template: Template, pairs: Sequence[tuple[str, str]]) -> Iterator[Finding]:
    known = {name.lower(): name for name in template.document["Parameters"]}
    for name, times in Counter(name for name, _ in pairs).items():
        if name not in known.values():
            close = get_close_matches(name.lower(), known, n=1)
            advice = f"Did you mean {known[close[0]]}?" if close else "docs/reference/settings.md lists them."
            yield Finding(f"There is no parameter {quoted(name)}.", [advice])
        elif times > 1:
            yield Finding(f"{name} is given {times} times.", ["Give it once, in PARAMETERS or in the file."])
    for name, value in pairs:
        if name in known.values() and (error := _value_error(template, name, value)):
            yield Finding(f"{name} {error}. It is {quoted(value)}.")


def stray_variables(template: Template, names: Sequence[str]) -> Iterator[Finding]:
    """make takes any name, and would say nothing. Others than these, such as AWS_PROFILE, have their uses."""
    parameters = {name.lower() for name in template.document["Parameters"]}
    for name in sorted(set(names) - set(_MAKE_VARIABLES)):
        if name.lower() in parameters:
            yield Finding(f"{name} was given to make, which ignores it.", [f'Write PARAMETERS="{name}=...".'])
        elif close := get_close_matches(name.upper(), _MAKE_VARIABLES, n=1, cutoff=0.65):
            yield Finding(f"make deploy has no variable {quoted(name)}.", [f"Did you mean {close[0]}?"])


def _value_error(template: Template, name: str, value: str) -> str | None:
    if _NOT_TEXT.search(value):
        return "must be text in UTF-8, without control characters"
    if _FROM_A_WORD_PROCESSOR.search(value):
        return "has curly quotes around it, or a space that is not an ordinary one; type it again"
    if len(value.encode()) > _MAX_BYTES:
        return f"must not be longer than {_MAX_BYTES} bytes"
    if not set(re.findall(r"[,;] *(\w+)=", value)).isdisjoint(template.document["Parameters"]):
        return "holds another parameter; separate parameters by spaces"
    # The template cannot hold the older two to this rule, since it once took anything for them.
    return template.parameter_error("AdminEmail" if name.endswith("Email") else name, value)


def values_after(template: Template, deployed: Mapping[str, str], given: Mapping[str, str]) -> dict[str, str]:
    """What the stack will have: a parameter that is left out keeps its value, or else gets its default."""
    return {
        name: given.get(name, deployed.get(name, str(rules.get("Default", ""))))
        for name, rules in template.document["Parameters"].items()
    }


def broken_rules(template: Template, values: Mapping[str, str]) -> Iterator[Finding]:
    for rule in template.document["Rules"].values():
        if _evaluate(rule.get("RuleCondition", True), values):
            for assertion in rule["Assertions"]:
                if not _evaluate(assertion["Assert"], values):
                    yield Finding(assertion["AssertDescription"])


def _evaluate(expression: Any, values: Mapping[str, str]) -> Any:
    match expression:
        case {"Ref": name}:
            return values[name]
        case {"Fn::Equals": [left, right]}:
            return _evaluate(left, values) == _evaluate(right, values)
        case {"Fn::Not": [operand]}:
            return not _evaluate(operand, values)
        case {"Fn::And": operands}:
            return all(_evaluate(each, values) for each in operands)
        case {"Fn::Or": operands}:
            return any(_evaluate(each, values) for each in operands)
        case dict():
            raise ValueError(f"make deploy cannot evaluate {expression}")
    return expression
