"""Taking a secret from the user. No message repeats it, nor the name of a missing file, which may be the secret."""

import getpass
import re
import sys
from pathlib import Path

from tamperline_terminal.decoding import read_text
from tamperline_terminal.errors import CommandError, Exit

STDIN = Path("-")


def read(what: str, option: str, value: str | None, file: Path | None, *, required: bool = False) -> str | None:
    """From `option`, or from `option`-file. Standard input is a hidden prompt on a terminal, and the default."""
    if value is not None and file is not None:
        raise CommandError(f"{option} and {option}-file exclude each other", Exit.UNCLEAR)
    if value is not None:
        return _one_word(value, what, option, option)
    if file is None and not required:
        return None
    if file not in (None, STDIN):
        return _one_word(_read(file, f"{option}-file"), what, option, f"{option}-file")
    text = _ask(what) if sys.stdin.isatty() else _read(STDIN, "standard input")
    return _one_word(text, what, option, "standard input")


def _ask(what: str) -> str:
    try:
        return getpass.getpass(f"The {what} (it is not shown): ")
    except EOFError:
        return ""


def _read(file: Path, source: str) -> str:
    try:
        return read_text(file)
    except OSError as error:
        raise CommandError(f"{source} cannot be read: {error.strerror}", Exit.UNCLEAR) from None


def _one_word(text: str, what: str, option: str, source: str) -> str:
    if not text.strip():
        advice = f"pipe it in, pass {option}-file, or type it on a terminal"
        raise CommandError(f"{source} holds no {what}; {advice}", Exit.UNCLEAR)
    if re.search(r"\s", text.strip()):
        raise CommandError(f"{source} must hold only the {what}, on one line and without spaces", Exit.UNCLEAR)
    return text.strip()
