"""Reading parameters, from PARAMETERS and from a file. A value is text, and stays as it was written."""

import re
from collections.abc import Iterator
from pathlib import Path

import yaml

from tamperline.text import quoted
from tamperline_deploy.files import read_yaml
from tamperline_terminal.errors import CommandError

Pairs = Iterator[tuple[str, str]]

# Unlike in a shell, a quote counts only around a whole value, so o'brien and CORP\ann are values.
_WORD = re.compile(
    r"""(?: (?P<outer>["']) (?P<pair>\w+=.*?) (?P=outer)
          | (?:ParameterKey=(?=\w+,ParameterValue=))? (?P<name>[\w-]+) (?:,ParameterValue)? =
            (?: (?P<quote>["']) (?P<quoted>.*?) (?P=quote) | (?P<bare>(?!["'])\S*) )
          | file://(?P<file>\S+)
          | \\(?=\n)
        ) (?:\s+|\Z)""",
    re.VERBOSE | re.DOTALL,
)
_LISTS = ("SubnetIds",)


def given_parameters(words: str, file: str) -> list[tuple[str, str]]:
    """Each name with its value, repeats included."""
    return [*(_from_file(file) if file else ()), *_from_words(words)]


def _from_words(words: str) -> Pairs:
    rest = words.strip()
    while rest:
        word = _WORD.match(rest)
        if not word:
            raise CommandError(
                f"PARAMETERS cannot be read from {quoted(rest)} on",
                details=["Write Name=value. Put a value with spaces in quotes, as in OidcScope='openid profile'."],
            )
        if word["file"]:
            yield from _from_file(word["file"])
        elif word["pair"]:
            name, _, value = word["pair"].partition("=")
            yield name, _without_inner_quotes(value)
        elif word["name"]:
            yield word["name"], _without_inner_quotes(word["quoted"]) if word["quote"] else _unescaped(word["bare"])
        rest = rest[word.end() :]


def _without_inner_quotes(value: str) -> str:
    """Release 0.1.0 needed two pairs of quotes around a space: one for the shell, and one for sam."""
    twice = re.fullmatch(r"""(["'])(.*)\1""", value, re.DOTALL)
    return twice[2] if twice else value


def _unescaped(value: str) -> str:
    """Release 0.1.0 needed a backslash before what a shell would act on."""
    return re.sub(r"\\([|&;<>()])", r"\1", value)


def _from_file(file: str) -> Pairs:
    """Composed and not loaded, so that YAML makes no number of 16.10 and drops no repeated name."""
    try:
        root = yaml.compose(read_yaml(Path(file).expanduser()), yaml.CBaseLoader)
    except OSError as error:
        raise CommandError(f"cannot read {file}: {error.strerror}") from None
    except RuntimeError:  # ~someone
        raise CommandError(f"cannot read {file}: there is no such home folder") from None
    except yaml.reader.ReaderError:
        raise CommandError(f"{file} holds control characters; save it as plain text in UTF-8") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise CommandError(f"{file}, line {line}: this is not YAML or JSON: {error.problem}") from None
    if root is None:
        raise CommandError(f"{file} holds no parameters")
    for name, value in _entries(file, root):
        if not isinstance(name, yaml.ScalarNode):
            raise _mistake(file, name, "expected a parameter's name")
        if isinstance(value, yaml.SequenceNode) and name.value in _LISTS:
            yield name.value, ",".join(_text(file, name.value, item) for item in value.value)
        else:
            yield name.value, _text(file, name.value, value)


def _entries(file: str, root: yaml.Node) -> Iterator[tuple[yaml.Node, yaml.Node]]:
    """Of a mapping, or of the list that the AWS command reads and prints."""
    if isinstance(root, yaml.MappingNode):
        yield from root.value
        return
    for item in root.value if isinstance(root, yaml.SequenceNode) else [root]:
        fields = sorted(item.value, key=lambda field: str(field[0].value)) if isinstance(item, yaml.MappingNode) else []
        if [name.value for name, _ in fields] != ["ParameterKey", "ParameterValue"]:
            raise _mistake(file, item, "expected lines such as `AdminEmail: you@example.com`")
        yield fields[0][1], fields[1][1]


def _text(file: str, name: str, node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode):
        raise _mistake(file, node, f"{name} takes one text; put it in quotes")
    text: str = node.value
    start, end = node.start_mark, node.end_mark
    if not node.style:
        if text in ("~", "null", "Null", "NULL"):
            raise _mistake(file, node, f'{name} is {text}; write "" to empty it, or leave it out to keep its value')
        if end.line != start.line:
            raise _mistake(file, node, f"{name} runs on into the next line; for several lines, write `{name}: |`")
        if end.column - start.column != len(text):
            raise _mistake(file, node, f"YAML reads the ! or & that begins {name} as markup; put the value in quotes")
    return text


def _mistake(file: str, node: yaml.Node, problem: str) -> CommandError:
    return CommandError(f"{file}, line {node.start_mark.line + 1}: {problem}")
