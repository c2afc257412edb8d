"""The real `tamperline watch`, as a process, on a tree of the caller's."""

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from tests.support import process

PATIENCE_SECONDS = 45


def wait_for(find, what, seconds=PATIENCE_SECONDS):
    """The first thing that `find` returns. `what` describes the failure."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        assert time.monotonic() < deadline, what()
        time.sleep(0.1)
    return found


class Watch:
    """`with Watch(root, url, key, state) as watch:` begins when the first scan is done. Exit stops it.

    `prelude` is Python that runs first, say to shorten a wait. `before` is a command that starts it.
    """

    def __init__(self, root, url, key, state, *options, prelude="", before=(), **variables):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        variables = {"TAMPERLINE_URL": url, "TAMPERLINE_NODE_KEY": key, "XDG_STATE_HOME": str(state)} | variables
        main = f"{prelude}\nfrom tamperline_cli.main import main\nmain()"
        program = [sys.executable, "-c", main] if prelude else [process.COMMAND]
        command = [*before, *program, "watch", "--root", root, *options]
        with self._log.open("w") as log:
            self.process = psutil.Popen(
                list(map(str, command)), stdout=log, stderr=subprocess.STDOUT, env=process.environment(variables)
            )

    def __enter__(self):
        try:
            self.await_scans(1)
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def output(self):
        """Both streams."""
        return self._log.read_text()

    @property
    def scans(self):
        """How many full scans have ended."""
        return self.output.count(" newly watched") + self.output.count('"newly_watched"')

    def await_scans(self, count):
        self.wait_for(lambda: self.scans >= count)

    def await_output(self, text):
        self.wait_for(lambda: text in self.output)

    def wait_for(self, find, seconds=PATIENCE_SECONDS):
        def find_while_running():
            has_ended = self.process.poll() is not None
            found = find()
            assert found or not has_ended, f"the watch has ended:\n{self.output}"
            return found

        return wait_for(find_while_running, lambda: self.output, seconds)

    def scan_now(self):
        count = self.scans
        self.process.send_signal(signal.SIGHUP)
        self.await_scans(count + 1)

    def stop(self):
        """Returns its exit code. It has looked at all that was touched until now."""
        if self.process.poll() is None:
            self.process.terminate()
        return self.process.wait(PATIENCE_SECONDS)

    def close(self):
        try:
            self.stop()
        finally:
            if self.process.poll() is None:
                self.process.kill()
                self.process.wait()
            self._folder.cleanup()
