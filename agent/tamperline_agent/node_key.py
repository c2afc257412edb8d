"""Finding the node's key, which is the only credential that the agent holds."""

import os
from pathlib import Path

from tamperline_client import Client
from tamperline_terminal import output_file, state
from tamperline_terminal.decoding import read_text
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.service_address import service_url


def default_file() -> Path:
    """Where `enrol` puts the key."""
    return state.state_file("node.key")


def read(named_file: Path | None) -> str | None:
    if not (file := _key_file(named_file)):
        return os.environ.get("TAMPERLINE_NODE_KEY")
    if not (key := read_text(file).strip()):
        raise CommandError(f"{file} is empty, and should hold the node's key", Exit.NOT_SIGNED_IN)
    return key


def client(command: str, named_file: Path | None, spool: Path | None) -> Client:
    """For a command that cannot do without the key."""
    if not (key := (read(named_file) or "").strip()):
        advice = "pass --node-key-file, set TAMPERLINE_NODE_KEY, or run `tamperline enrol`"
        raise CommandError(f"{command} needs the node's key: {advice}", Exit.NOT_SIGNED_IN)
    return Client(service_url(), node_key=key, spool=spool or state.spool_file())


def host_file(named_file: Path | None) -> Path | None:
    """The key's file, by which the spool knows this host under a later key. A pipe stands for no host."""
    file = _key_file(named_file)
    return file if file and not output_file.is_inherited(file) else None


def _key_file(named: Path | None) -> Path | None:
    """Without a file or a key from the user, the default file, if it is there."""
    if named or "TAMPERLINE_NODE_KEY" in os.environ:
        return named
    return default_file() if os.path.exists(default_file()) else None  # noqa: PTH110 - a closed folder is no error
