"""The domain layer that every function shares. Internal: only the HTTP API and the command are public."""

import gc
import os

if "AWS_LAMBDA_FUNCTION_NAME" in os.environ:
    # Loading the libraries makes some hundred thousand objects that all stay. At its default, the collector would
    # spend a good part of a cold start in looking through them again and again.
    gc.set_threshold(100_000)
