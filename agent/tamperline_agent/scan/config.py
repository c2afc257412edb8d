"""Reading the host's own TOML file."""

import os
import socket
from typing import Any, NamedTuple

from tamperline.watching import config
from tamperline.watching.watch import Watch
from tamperline_agent.scan.names import path_of
from tamperline_terminal.decoding import MIB, read_text, too_long_a_number, within_limits
from tamperline_terminal.errors import CommandError, Exit

_MAX_BYTES = 4 * MIB


class Config(NamedTuple):
    file: str
    watches: list[Watch]
    limits: dict[str, int]
    also_exclude: tuple[str, ...] = ()  # from --exclude beside --config
    lines: tuple[str, ...] | None = None


def read(file: str, *, is_optional: bool = False) -> Config:
    """An optional file may be missing, or name nothing to watch."""
    if is_optional and not os.path.lexists(path_of(file)):
        return Config(file, [], {})
    try:
        if not path_of(file).is_file():  # every later scan reads it again, so a pipe will not do
            raise CommandError(f"{file} is missing, or is not a regular file")
        text = read_text(path_of(file), most=_MAX_BYTES)
        with within_limits(file):
            found = config.read(_parsed(text), text, may_be_empty=is_optional)
        watches, limits, lines = found.for_host(socket.gethostname())
    except OSError as error:
        raise CommandError(f"{file}: {error.strerror}", Exit.UNCLEAR) from None
    except config.Invalid as error:
        raise CommandError(f"{file}{error}", Exit.UNCLEAR) from None
    except ValueError as error:
        raise CommandError(f"{file} is not valid TOML: {error}", Exit.UNCLEAR) from None
    except CommandError as error:
        raise CommandError(str(error), Exit.UNCLEAR) from None
    return Config(file, list(watches), dict(limits), lines=lines)


def _parsed(text: str) -> dict[str, Any]:
    try:
        return config.parsed(text)
    except ValueError as error:
        raise too_long_a_number() if type(error) is ValueError else error from None
