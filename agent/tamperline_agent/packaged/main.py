"""The entry point of `tamperline-agent`."""

import os
import sys

from tamperline_agent import command_table
from tamperline_agent.packaged import settings
from tamperline_terminal import program
from tamperline_terminal.command_group import Command

_FOR_THE_UNITS = {
    "at-boot": Command("tamperline_agent.packaged.boot:at_boot", "For tamperline-enrol.service."),
    "at-shutdown": Command("tamperline_agent.packaged.shutdown:at_shutdown", "For tamperline-leave.service."),
}


def main() -> None:
    os.environ["XDG_STATE_HOME"] = str(settings.STATE_HOME)
    app = program.make_app(command_table.COMMANDS | _FOR_THE_UNITS)
    program.run_and_exit(app, "tamperline-agent", before=_use_the_settings)


def _use_the_settings() -> None:
    """The units' own commands read them when they need them."""
    command, *options = sys.argv[1:] or [""]
    if command in command_table.COMMANDS and {"--help", "--print-config"}.isdisjoint(options):
        settings.export(settings.read())
