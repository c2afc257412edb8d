"""tamperline destinations"""

import typer

app = typer.Typer()
