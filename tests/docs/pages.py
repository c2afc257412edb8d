"""Reading the manual: its pages, and the commands that they show.

In the README and in every guide:

- A `console` block holds commands after `$ `, each followed by its whole output. A trailing `\\` continues a command.
- An `sh` block is run as one script, and its output is not compared.
- A command must exit 0, unless it ends in a comment such as `# exits 5`.
- `<!-- not run: REASON -->` on the line before a block keeps it from being run.
- `<!-- given: SCENE ARGUMENT -->` on that line first calls that function of `scenes.py`.
- A `text` block with that marker shows the message that its scene has left in `message.txt`.
"""

import re
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
RUNNABLE = [ROOT / "README.md", *sorted((ROOT / "docs" / "guides").rglob("*.md"))]
ALL = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

FENCE = re.compile(
    r"^(?:<!-- (?P<note>[^\n]*) -->\n)?(?P<indent> *)```(?P<language>\w*)\n(?P<body>.*?)^ *```$", re.M | re.S
)
_SCRIPTS = ("sh", "bash", "shell")
_PROMPTED = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.M)


@dataclass(frozen=True)
class Command:
    text: str
    output: str | None  # None where the page does not show it

    @property
    def exit_code(self):
        stated = re.search(r"# exits (\d+)$", self.text)
        return int(stated[1]) if stated else 0


@dataclass(frozen=True)
class Block:
    commands: list[Command]
    is_run: bool
    given: list[str]


def name(page):
    return str(page.relative_to(ROOT))


def shell_blocks(text):
    """Strict, so that a slip in the markup cannot keep a command from being tested."""
    blocks = []
    for fence in FENCE.finditer(text):
        body, note = re.sub(f"(?m)^{fence['indent']}", "", fence["body"]), fence["note"] or ""
        assert fence["language"], f"this block names no language:\n{body}"
        assert re.fullmatch(r"((not run|given): \S.*)?", note), f"this marker is unknown or incomplete: {note}"
        if fence["language"] == "console":
            before, *parts = _PROMPTED.split(body)
            assert parts, f"this console block has no command:\n{body}"
            assert not before, f"this console block does not begin with a command:\n{body}"
            commands = [Command(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        elif fence["language"] in _SCRIPTS:
            commands = [Command(body.rstrip(), None)]
        elif fence["language"] == "text" and note.startswith("given:"):
            commands = [Command("cat message.txt", body)]
        else:
            continue
        given = note.split()[1:] if note.startswith("given:") else []
        blocks.append(Block(commands, is_run=not note.startswith("not run:"), given=given))
    return blocks


def prose(text):
    return FENCE.sub("", text)
