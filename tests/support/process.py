"""The `tamperline` command as a process."""

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import psutil

COMMAND = Path(sys.executable).with_name("tamperline")


def environment(variables):
    return {name: value for name, value in os.environ.items() if not name.startswith("TAMPERLINE_")} | variables


def tamperline(*arguments, cwd=None, **variables):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment(variables), timeout=180)


class Up:
    """`tamperline up`, from the moment that it is ready."""

    def __init__(self, data_dir, *options, **variables):
        self.data_dir = data_dir
        command = [COMMAND, "up", "--data-dir", data_dir, "--port", "0", *options]
        self.process = psutil.Popen(command, stdout=subprocess.PIPE, text=True, env=environment(variables))
        self._lines = queue.Queue()
        self.greeting = []
        threading.Thread(target=self._read, daemon=True).start()

    def __enter__(self):
        try:
            self.await_line("Alerts appear here")
        except BaseException:
            self.stop()
            raise
        self.facts = json.loads((self.data_dir / "stack.json").read_text())
        return self

    def __exit__(self, *_):
        self.stop()

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put(None)

    def await_line(self, start):
        while (line := self._lines.get(timeout=120)) is not None:
            self.greeting.append(line)
            if line.startswith(start):
                return line
        raise AssertionError(f"the stack ended before it printed {start!r}")

    def http(self, token=None):
        headers = {"Authorization": f"Bearer {token or self.facts['admin_token']}"}
        return httpx.Client(base_url=self.facts["url"], headers=headers, timeout=40, trust_env=False)

    def family(self):
        return [self.process, *self.process.children(recursive=True)]

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
        return self.process.wait(60)
