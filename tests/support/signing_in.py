"""`tamperline login` as a process, and a person at a browser."""

import fcntl
import html
import os
import re
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import httpx

from tamperline_cli.account.callback import CALLBACK_URLS
from tests.support.process import COMMAND, environment
from tests.support.wire import Ran


@contextmanager
def callback_ports():
    """They are fixed, so every test run on this machine takes turns, whatever its checkout or TMPDIR."""
    lock = Path("/tmp/tamperline-callback-ports")
    lock.mkdir(exist_ok=True)  # a folder, which other users can open too
    descriptor = os.open(lock, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def query_of(url):
    return dict(parse_qsl(urlsplit(str(url)).query))


class Login:
    """From the moment that it has printed where to go. It opens no real browser."""

    def __init__(self, url, *options, **variables):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        variables = environment({"BROWSER": "true"} | variables)
        # As from a terminal. Tests that run in the background would hand down an ignored Ctrl-C.
        command = ["/usr/bin/env", "--default-signal=INT", COMMAND, "login", url, *options]
        self.process = subprocess.Popen(command, text=True, env=variables, **pipes)
        found = next(filter(None, (re.search(r"http://\S+", line) for line in self.process.stdout)), None)
        self.page = found and found[0]
        self.asked = query_of(self.page)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with self.process:
            self.process.kill()

    def paste(self, text):
        self.process.stdin.write(text + "\n")
        self.process.stdin.flush()

    def end(self, exits=0):
        ran = Ran(self.process.wait(60), self.process.stdout.read(), self.process.stderr.read())
        assert ran.code == exits, ran
        return ran


class Browser(httpx.Client):
    """It keeps the issuer's cookie, and counts how often the issuer asked who is there."""

    def __init__(self):
        super().__init__(trust_env=False, timeout=30)
        self.times_asked = 0

    def sign_in(self, page, subject, **more):
        """Returns the address of the command's callback, without going there; or None, at the issuer's last page."""
        response = self.get(page)
        for _ in range(20):
            if response.next_request:
                if str(response.next_request.url).startswith(CALLBACK_URLS):
                    return str(response.next_request.url)
                response = self.get(response.next_request.url)
            elif 'name="subject"' in response.text:
                self.times_asked += 1
                response = self.post(response.url, data={"subject": subject, **more})
            elif action := re.search(r'<form[^>]* action="(.+?)"', response.text):
                fields = re.findall(r'name="(\w+)" value="(.*?)"', response.text)
                response = self.post(action[1], data={name: html.unescape(value) for name, value in fields})
            else:
                assert response.status_code == 200, response.text
                return None
        raise AssertionError("the issuer goes round in circles")
