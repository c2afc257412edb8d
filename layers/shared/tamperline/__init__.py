"""The domain layer that every function shares. Internal: only the HTTP API and the command are public."""

import gc
import os

VERSION = "0.3.0.dev0"

# A cold start makes some 130,000 objects that all stay. Even one look through them costs a twelfth of its time.
_COLLECT_WHEN_COLD, _COLLECT_WHEN_WARM = 400_000, 100_000

if "AWS_LAMBDA_FUNCTION_NAME" in os.environ:
    gc.set_threshold(_COLLECT_WHEN_COLD)


def end_cold_start() -> None:
    """After each invocation. The first call puts all that has been loaded out of the collector's sight for good."""
    if gc.get_threshold()[0] == _COLLECT_WHEN_COLD:
        gc.freeze()
        gc.set_threshold(_COLLECT_WHEN_WARM)
