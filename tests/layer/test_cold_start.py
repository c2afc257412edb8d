"""What a function leaves out of its cold start. The benchmark `cold_start` times it."""

import os
import subprocess
import sys


def printed_in_lambda(code):
    environment = os.environ | {"AWS_LAMBDA_FUNCTION_NAME": "any", "PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.check_output([sys.executable, "-c", code], env=environment, text=True).split()


def test_the_collector_passes_over_what_a_cold_start_loaded_but_not_over_what_later_requests_leave():
    code = """
import gc, weakref
from tamperline import telemetry
class Cycle:
    def __init__(self): self.me = self
def request():
    with telemetry.invocation("any"):
        return weakref.ref(Cycle())
first, second = request(), request()
gc.collect()
print(first() is None, second() is None)
"""
    assert printed_in_lambda(code) == ["False", "True"]


def test_migrate_loads_no_verifier_unless_it_upgrades():
    assert printed_in_lambda("import sys, migrate.app; print('tamperline.verification' in sys.modules)") == ["False"]
