"""Reading parameters, from PARAMETERS and from a file. A value is text, and stays as it was written.

sam's own reading would cut a value at a space, make a number of 16.10, and keep only the last of a repeated name.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from tamperline.text import quoted
from tamperline_terminal.decoding import at_most, decode, read_bytes, undecodable, within_limits
from tamperline_terminal.errors import CommandError

MAX_VALUES = 1_000  # names too. This also bounds the nesting, which libyaml follows by recursion.

# Unlike in a shell, a quote counts only around a whole value, so o'brien and CORP\ann are values.
_PAIR = re.compile(
    r"""(?P<name>[\w-]+) = (?: (?P<quote>["']) (?P<quoted>.*?) (?P=quote) | (?P<bare>(?!["'])\S*) )
        (?: \s (?:\s|\\\n)* | \Z )""",
    re.VERBOSE | re.DOTALL,
)


def given_parameters(words: str, file: str) -> list[tuple[str, str]]:
    """Each name with its value, repeats included."""
    return [*(_from_file(file) if file else ()), *_from_words(words)]


def _from_words(words: str) -> Iterator[tuple[str, str]]:
    rest = words.strip()
    while rest:
        pair = _PAIR.match(rest)
        if not pair:
            raise CommandError(
                f"PARAMETERS cannot be read from {quoted(rest)} on",
                details=["Write Name=value. Put a value with spaces in quotes, as in OidcScope='openid profile'."],
            )
        yield pair["name"], pair["quoted"] if pair["quote"] else pair["bare"]
        rest = rest[pair.end() :]


def _from_file(file: str) -> Iterator[tuple[str, str]]:
    for name, value in _entries(file, _read_yaml(file)):
        if not isinstance(name, yaml.ScalarNode):
            raise _error_at(file, name.start_mark, "expected a parameter's name")
        items = value.value if name.value == "SubnetIds" and isinstance(value, yaml.SequenceNode) else [value]
        yield name.value, ",".join(_text(file, name.value, item) for item in items)


def _read_yaml(file: str) -> yaml.Node:
    """Composed and not loaded, so that values stay text and no repeated name is dropped."""
    try:
        text = decode(read_bytes(Path(file).expanduser()))
        _refuse_markup_and_excess(file, text)
        root: yaml.Node | None = yaml.compose(text, yaml.CBaseLoader)
    except OSError as error:
        raise CommandError(f"cannot read {file}: {error.strerror}") from None
    except RuntimeError:  # ~someone
        raise CommandError(f"cannot read {file}: there is no such home folder") from None
    except UnicodeDecodeError as error:
        raise CommandError(f"{file}, {undecodable(error)}") from None
    except yaml.reader.ReaderError:
        raise CommandError(f"{file} holds control characters; save it as plain text in UTF-8") from None
    except yaml.MarkedYAMLError as error:
        raise _error_at(file, error.problem_mark, f"this is not YAML or JSON: {error.problem}") from None
    if root is None:
        raise CommandError(f"{file} holds no parameters")
    return root


def _refuse_markup_and_excess(file: str, text: str) -> None:
    """A tag or an anchor would silently drop the start of a value, and an alias can stand for any amount of text."""
    nodes = (event for event in yaml.parse(text, yaml.CBaseLoader) if isinstance(event, yaml.NodeEvent))
    with within_limits(file):
        for count, node in enumerate(nodes, 1):
            at_most(count, MAX_VALUES, "names and values")
            if node.anchor or getattr(node, "tag", None):
                problem = "YAML reads a !, & or * that begins a value as markup; put the value in quotes"
                raise _error_at(file, node.start_mark, problem)


def _entries(file: str, root: yaml.Node) -> Iterator[tuple[yaml.Node, yaml.Node]]:
    """The names and values of a mapping, or of the list that the AWS command reads and prints."""
    if isinstance(root, yaml.MappingNode):
        yield from root.value
        return
    for item in root.value if isinstance(root, yaml.SequenceNode) else [root]:
        fields = sorted(item.value, key=lambda field: str(field[0].value)) if isinstance(item, yaml.MappingNode) else []
        if [name.value for name, _ in fields] != ["ParameterKey", "ParameterValue"]:
            raise _error_at(file, item.start_mark, "expected lines such as `AdminEmail: you@example.com`")
        yield fields[0][1], fields[1][1]


def _text(file: str, name: str, node: yaml.Node) -> str:
    start = node.start_mark
    if not isinstance(node, yaml.ScalarNode):
        raise _error_at(file, start, f"{name} takes one text; put it in quotes")
    is_unquoted = not node.style
    if is_unquoted and node.value in ("~", "null", "Null", "NULL"):
        raise _error_at(file, start, f'{name} is {node.value}; write "" to empty it, or leave it out to keep its value')
    if is_unquoted and node.end_mark.line != start.line:
        raise _error_at(file, start, f"{name} runs on into the next line; for several lines, write `{name}: |`")
    return str(node.value)


def _error_at(file: str, mark: Any, problem: str) -> CommandError:
    return CommandError(f"{file}, line {mark.line + 1}: {problem}")
