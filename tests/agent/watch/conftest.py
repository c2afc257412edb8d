import json
from contextlib import ExitStack

import pytest

from tests.support.watching import Watch


class WatchedHost:
    """A tree under `root`, the real command on it, and what the service has stored since it was last asked."""

    def __init__(self, system, node, front, folder, stack):
        self._system, self._node, self._front, self._stack = system, node, front, stack
        self.root, self.state = folder / "root", folder / "state"
        self.baseline = self.state / "tamperline/baseline.json"
        self.root.mkdir()
        self._ids, self.rows, self.watch = set(), [], None

    @property
    def setup(self):
        """That of the last record that was sent."""
        records = [each for each in self._front.seen if each.path.endswith("/scans")]
        return json.loads(records[-1].body)["setups"][-1] if records else None

    @property
    def sent(self):
        """All violations, as they left the host."""
        reports = (json.loads(each.body) for each in self._front.seen if each.path.endswith("/integrity-violations"))
        return [violation for report in reports for violation in report["violations"]]

    def path(self, name):
        return self.root / name.lstrip("/")

    def write(self, *names, content="good\n"):
        for name in names:
            self.path(name).parent.mkdir(parents=True, exist_ok=True)
            self.path(name).write_text(content)

    def launch(self, *options, **more):
        """Without waiting for the first scan."""
        self.watch = Watch(self.root, self._front.url, self._node.caller.token, self.state, *options, **more)
        self._stack.callback(self.watch.close)
        return self.watch

    def start(self, *options, **more):
        self.launch(*options, **more).await_scans(1)
        return self.watch

    def news(self, count=0):
        """Waits for at least so many. Each is "CHANGE PATH", in the order of paths and then of time; see `rows`."""

        def fresh():
            rows = self._system.admin.all("/v1/integrity-violations")
            self.rows = sorted((row for row in reversed(rows) if row["id"] not in self._ids), key=_path)
            return len(self.rows) >= count

        self.watch.wait_for(fresh)
        self._ids |= {row["id"] for row in self.rows}
        return [f"{row['change']} {row['artifact_id']}" for row in self.rows]

    def last_news(self):
        """All that is still to come: it stops the watch."""
        assert self.watch.stop() == 0, self.watch.output
        assert "Traceback" not in self.watch.output, self.watch.output
        return self.news()


def _path(row):
    return row["artifact_id"]


@pytest.fixture
def watched(system, node, front, tmp_path):
    with ExitStack() as stack:
        yield WatchedHost(system, node, front, tmp_path, stack)
