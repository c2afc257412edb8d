"""tamperline enrol"""

import os
import re
import socket
import sys
from pathlib import Path
from typing import Annotated

import typer

from tamperline_agent import node_key
from tamperline_agent.enrol import enrolment
from tamperline_terminal import output_file
from tamperline_terminal.decoding import read_text
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import escaped, say, show, warn
from tamperline_terminal.service_address import service_url

_VARIABLE = "TAMPERLINE_ENROLMENT_TOKEN"


def enrol(
    token_file: Annotated[
        Path | None,
        typer.Option(readable=False, help=f"Holds the token. Else {_VARIABLE}, or else standard input."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The node's name. By default this host's.")] = None,
    node_key_file: Annotated[
        Path | None,
        typer.Option(envvar="TAMPERLINE_NODE_KEY_FILE", help="Where the key goes. By default where `scan` looks."),
    ] = None,
    as_json: Json = False,
) -> None:
    if node_key_file and output_file.is_inherited(node_key_file):
        raise CommandError(f"--node-key-file {node_key_file} is not a file that can keep the key", Exit.UNCLEAR)
    url, shown = service_url(), node_key_file or node_key.default_file()
    path = Path(os.path.realpath(shown))
    key = enrolment.key_in(path)  # before the lock, which a folder that has become read-only would refuse
    node, node_id, former_key = None, None, None
    if key and enrolment.is_another_machines(path, key):
        warn(f"the key in {shown} was enrolled on another machine, so this one needs a node of its own")
    elif key and enrolment.left_in_earlier_boot(path, key):
        warn("this host's node was retired at the last shutdown, so it needs a new one")
    elif key and not (node_id := enrolment.check_key(url, path, key)):
        warn(f"the key in {shown} no longer works, so this short-lived host asks for a new node")
        former_key = key
    if not node_id:
        token, name = _token(token_file), name and name.strip()
        with enrolment.locked(path):
            if (newer := enrolment.key_in(path)) and newer != key:  # another run was quicker
                node_id = enrolment.check_key(url, path, newer)
                former_key = newer
            if not node_id:
                node = enrolment.enrol(
                    url, path, token, name=name, host_name=socket.gethostname(), former_key=former_key
                )
    if node is None:
        facts: dict[str, object] = {"node_id": node_id}
        line = f"Enrolled already, as node {facts['node_id']}: the key in {shown} works, and nothing was changed"
    else:
        facts = {field: value for field, value in node.items() if field != "token"}
        host = f"{node.get('name', 'this host')} in {node['domain_slug']}"
        line = f"Enrolled {host} as node {node['node_id']}; its key is in {shown}"
        if predecessor_id := node.get("predecessor_id"):
            line += f"; it takes the place of node {predecessor_id}"
    if not node_key_file and os.environ.get("TAMPERLINE_NODE_KEY"):
        warn("TAMPERLINE_NODE_KEY is set, and `scan` uses it rather than this file")
    show({**facts, "key_file": str(shown), "changed": bool(node)}, as_json=True) if as_json else say(escaped(line))


def _token(file: Path | None) -> str:
    """Never from the command line, which every user of the host can read."""
    if file:
        source, text = str(file), read_text(file)
    elif _VARIABLE in os.environ:
        source, text = _VARIABLE, os.environ[_VARIABLE]
    else:
        source, text = "standard input", "" if sys.stdin.isatty() else read_text(Path("-"))
    if not re.fullmatch(r"enrol_[!-~]{64,200}", text.strip()):
        raise CommandError(
            f"{source} holds no enrolment token, which begins with enrol_; "
            f"pass --token-file, set {_VARIABLE}, or pipe the token in",
            Exit.NOT_SIGNED_IN,
        )
    return text.strip()
