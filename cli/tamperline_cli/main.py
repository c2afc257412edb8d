"""The entry point of `tamperline`."""

from tamperline_cli.command_table import COMMANDS
from tamperline_terminal import program

app = program.make_app(COMMANDS)


def run(arguments: list[str]) -> int:
    return program.run(app, arguments)


def main() -> None:
    program.run_and_exit(app)
