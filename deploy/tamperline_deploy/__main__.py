"""Run by `make deploy`, which hands over its variables in the environment, where no shell reads them."""

import os
import sys
from collections.abc import Sequence

from tamperline_deploy.account import AWS_ERRORS
from tamperline_deploy.deploy import deploy
from tamperline_deploy.options import read_options
from tamperline_terminal.errors import CommandError, Exit
from tamperline_terminal.output import prepare_streams, warn

_GOES_ON = "CloudFormation finishes what it has begun. Run this again afterwards, to see how it ended and complete it."


def main(arguments: Sequence[str]) -> int:
    try:
        deploy(read_options(arguments, os.environ))
    except CommandError as error:
        warn(str(error), error.details)
        return error.exit_code
    except AWS_ERRORS as error:
        warn(str(error), [_GOES_ON])
        return Exit.FAILED
    except KeyboardInterrupt:
        warn("interrupted", [_GOES_ON])
        return Exit.INTERRUPTED
    return 0


if __name__ == "__main__":
    prepare_streams()
    sys.exit(main(sys.argv[1:]))
