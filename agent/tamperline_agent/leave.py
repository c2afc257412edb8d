"""tamperline leave"""

from pathlib import Path
from typing import Annotated

import typer

from tamperline_agent import node_key
from tamperline_agent.enrol import enrolment
from tamperline_agent.options import NodeKeyFile, SpoolFile
from tamperline_agent.scan import session
from tamperline_client import Client, TamperlineError
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import say, show, warn
from tamperline_terminal.service_address import service_url


def leave(
    node_key_file: NodeKeyFile = None,
    baseline: Annotated[
        Path | None, typer.Option(envvar="TAMPERLINE_BASELINE", help="The scan's, if it names one.")
    ] = None,
    spool: SpoolFile = None,
    as_json: Json = False,
) -> None:
    key_file, is_retired = node_key.host_file(node_key_file), False
    try:
        key = node_key.read(node_key_file)
        if key and not (key_file and enrolment.is_another_machines(key_file.resolve(), key)):
            is_retired = _send_and_leave(key, key_file, baseline, spool)
    except (TamperlineError, CommandError, OSError) as failure:
        if key_file and enrolment.is_short_lived(key_file):
            raise
        warn(str(failure))
    if is_retired and key_file:
        enrolment.note_leaving(key_file)
    line = "Retired this host's node; its findings stay" if is_retired else "Nothing was retired"
    show({"retired": is_retired}, as_json=True) if as_json else say(line)


def _send_and_leave(key: str, key_file: Path | None, baseline: Path | None, spool: Path | None) -> bool:
    """The key ends with the node. So while anything waits, the node stays, and is swept if the host is gone."""
    with Client(service_url(), node_key=key, spool=spool or state.spool_file()) as api:
        if not session.send_waiting(api, baseline, key_file):
            message = "the node is not retired, since reports or records still wait; `tamperline scan` tells why"
            raise CommandError(message, Exit.SPOOLED)
        return api.leave()
