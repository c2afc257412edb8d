"""Options that the agent's commands share."""

from pathlib import Path
from typing import Annotated

import typer

NodeKeyFile = Annotated[
    Path | None, typer.Option(envvar="TAMPERLINE_NODE_KEY_FILE", help="Holds the node's key. Else TAMPERLINE_NODE_KEY.")
]
SpoolFile = Annotated[
    Path | None, typer.Option("--spool", envvar="TAMPERLINE_SPOOL", help="Where undelivered calls wait.")
]
MaxBytes = Annotated[int, typer.Option(min=1024, help="The service's cap on a report.")]
