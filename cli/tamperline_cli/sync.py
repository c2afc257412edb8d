"""tamperline sync

It is the operator's, because a spool may hold decisions and ledger actions, whose tokens the agent never has.
`scan` and `report` send a host's spooled reports by themselves.
"""

from typing import Annotated

import typer

from tamperline_agent import node_key, spool_backlog
from tamperline_agent.options import NodeKeyFile, SpoolFile
from tamperline_cli import session
from tamperline_client.report_sender import ReportSender
from tamperline_terminal.options import Json
from tamperline_terminal.output import progress, say, show


def sync(
    spool: SpoolFile = None,
    node_key_file: NodeKeyFile = None,
    take_over: Annotated[
        bool, typer.Option("--take-over", help="Send every report as this node's, whichever key spooled it.")
    ] = False,
    as_json: Json = False,
) -> None:
    with progress("Sending"):
        api = session.client(node_key=node_key.read(node_key_file), spool=spool)
        sender = ReportSender(api, node_key.host_file(node_key_file))
        sender.take_over(everything=take_over)
        result = api.sync()
    counts = {"sent": result.sent, "refused": len(result.refused), "waiting": sum(result.waiting.values())}
    show(counts, as_json=True) if as_json else say(", ".join(f"{count} {name}" for name, count in counts.items()))
    raise typer.Exit(spool_backlog.exit_code(result, sender.spool_path))
