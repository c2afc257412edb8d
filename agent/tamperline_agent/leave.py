"""tamperline leave"""

from pathlib import Path

from tamperline_agent import node_key, spool_backlog
from tamperline_agent.enrol import enrolment
from tamperline_agent.options import NodeKeyFile, SpoolFile
from tamperline_client import Client, TamperlineError
from tamperline_client.report_sender import ReportSender
from tamperline_terminal import state
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.options import Json
from tamperline_terminal.output import say, show, warn
from tamperline_terminal.service_address import service_url


def leave(node_key_file: NodeKeyFile = None, spool: SpoolFile = None, as_json: Json = False) -> None:
    key_file, is_retired = node_key.host_file(node_key_file), False
    try:
        key = node_key.read(node_key_file)
        if key and not (key_file and enrolment.is_another_machines(key_file.resolve(), key)):
            is_retired = _send_and_leave(key, key_file, spool)
    except (TamperlineError, CommandError, OSError) as failure:
        if key_file and enrolment.is_short_lived(key_file):
            raise
        warn(str(failure))
    if is_retired and key_file:
        enrolment.note_leaving(key_file)
    line = "Retired this host's node; its findings stay" if is_retired else "Nothing was retired"
    show({"retired": is_retired}, as_json=True) if as_json else say(line)


def _send_and_leave(key: str, key_file: Path | None, spool: Path | None) -> bool:
    """The key ends with the node. So while a report waits, the node stays, and is swept if the host is gone."""
    with Client(service_url(), node_key=key, spool=spool or state.spool_file()) as api:
        sender = ReportSender(api, key_file)
        spool_backlog.exit_code(sender.backlog(), sender.spool_path)
        if why := sender.obstacle or sender.spool_failure:
            raise CommandError(f"the node is not retired, since {sender.spool_path} is not sent: {why}", Exit.SPOOLED)
        return api.leave()
