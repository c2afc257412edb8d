import pytest

from tamperline_agent.scan import run


@pytest.fixture(autouse=True)
def no_scan_of_this_machine(monkeypatch):
    """A bare `scan` with a new baseline takes the starting policy."""
    scan = run.scan

    def guarded(baseline, plan, *rest):
        assert not (plan.memory.root == "/" and any(each.path == "/usr" for each in plan.watches))
        scan(baseline, plan, *rest)

    monkeypatch.setattr(run, "scan", guarded)
