"""Telling of the calls that stay in the spool, and the exit code that they lead to."""

from pathlib import Path

from tamperline_client import SyncResult
from tamperline_client.call import LEDGER, OPERATOR
from tamperline_terminal.errors import Exit
from tamperline_terminal.output import warn

_TAKE_OVER = "if they are this host's reports, `tamperline sync --take-over` sends them with its present key"


def exit_code(result: SyncResult, path: Path) -> int:
    """Warns of what was not sent. Only what a later run will send by itself counts as spooled."""
    for why in result.refused:
        warn(f"moved to {path}.rejected: {why}")
    for why in result.obstacles:
        warn(f"still waiting: {why}")
    if result.needs_credential and any(each.startswith("node:") for each in result.waiting):
        warn("reports need their node's key: pass --node-key-file, or set TAMPERLINE_NODE_KEY; " + _TAKE_OVER)
    is_stranded = warn_of_stranded(result, path)
    if result.waiting and not result.obstacles and not is_stranded:
        warn(f"{path} also holds calls for {', '.join(result.waiting)}; `tamperline sync` sends them")
    if result.refused:
        return Exit.FAILED
    return Exit.NOT_SIGNED_IN if result.needs_credential or is_stranded else Exit.SPOOLED if result.waiting else 0


def warn_of_stranded(result: SyncResult, path: Path) -> bool:
    """Whether calls wait for another node or service, although nothing is down."""
    others = [] if result.obstacles else [each for each in result.waiting if each not in (OPERATOR, LEDGER)]
    if others:
        warn(f"{path} also holds calls for {', '.join(others)}; `tamperline sync` needs that key or URL; {_TAKE_OVER}")
    return bool(others)
