"""A reader who follows a page: types each command into one bash on a terminal, and compares what comes back.

In the output that a page shows, `…` stands for any text, or on a line of its own for any lines. Spacing is ignored. An
id, a handle, a digest, a time or an age stands for any other. Once an example id, handle or digest has matched, the
real one takes its place in all later commands and output, just as a reader would copy it.

The addresses in `MOCKED` stand for a mock on loopback. A command that would give a destination any other is not run.
"""

import os
import pty
import re
import select
import signal
import subprocess
import sys
from contextlib import contextmanager

from tests.docs import pages, scenes
from tests.support.process import COMMAND, environment

_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_TIME = r"\d{4}-\d\d-\d\dT[\d:.]+Z"
_AGE = r"\b\d+[smhd] ago\b"
_VARYING = re.compile(rf"(…|{_TIME}|{_AGE}|\b{_UUID}\b|\b[0-9a-f]{{10,}}\b|\b[0-9a-f]{{8}}\b)")
_DONE = re.compile(r"<<exit (\d+)>>")
_PATIENCE_SECONDS = 120
MOCKED = ("https://hooks.slack.com", "https://events.pagerduty.com", "https://siem.example.com")


def follow(text, stack, folder, mock_url=None):
    """Raises AssertionError at the first command that does not do what the page says."""
    (folder / "tmp").mkdir()
    (folder / ".venv").symlink_to(sys.prefix)
    (folder / ".tamperline").symlink_to(stack.data_dir)
    real = {"http://127.0.0.1:8080": stack.facts["url"], "/tmp/": f"{folder}/tmp/"}
    real |= dict.fromkeys(MOCKED if mock_url else (), mock_url)
    for block in pages.shell_blocks(text) if re.search(r"destinations (add|change)", text) else ():
        for command in block.commands if block.is_run else ():
            assert stays_on_loopback(_with_real_values(command.text, real)), (
                f"$ {command.text}\nIt could send for real."
            )
    with _bash(stack, folder) as run:
        for block in pages.shell_blocks(text):
            if block.given:
                scene, *arguments = block.given
                for name, value in (getattr(scenes, scene)(stack, folder, *arguments) or {}).items():
                    run(f"{name}={value}")
            for command in block.commands if block.is_run else ():
                code, output = run(_with_real_values(command.text, real))
                said = f"$ {command.text}\n{output}\n"
                assert code == command.exit_code, f"{said}It exited {code}, not {command.exit_code}."
                if command.output is not None:
                    assert matches(command.output, output, real), f"{said}The page shows instead:\n{command.output}"


def stays_on_loopback(script):
    """A pager without a URL is PagerDuty itself."""
    pagers = (
        line for line in script.replace("\\\n", " ").splitlines() if re.search(r"destinations add.*pagerduty", line)
    )
    return all("--url" in line for line in pagers) and not re.search(r"://(?!127\.0\.0\.1:)", script)


def matches(shown, output, real):
    """Adds to `real` the values that the page's new examples stand for."""
    groups, pattern = {}, ""
    for line in _lines(shown):
        pattern += r"(?:.*\n)*?" if line == "…" else _line_pattern(line, real, groups) + r"\n"
    found = re.fullmatch(pattern, "".join(f"{line}\n" for line in _lines(output)))
    if found:
        real.update({example: found[group] for example, group in groups.items()})
    return bool(found)


def _line_pattern(line, real, groups):
    pattern = ""
    for part in _VARYING.split(line):
        if part in real or not _VARYING.fullmatch(part):
            pattern += re.escape(_with_real_values(part, real))
        elif part == "…":
            pattern += ".*"
        elif re.fullmatch(_TIME, part):
            pattern += _TIME
        elif re.fullmatch(_AGE, part):
            pattern += _AGE
        elif part in groups:
            pattern += f"(?P={groups[part]})"
        else:
            groups[part] = f"value{len(groups)}"
            pattern += f"(?P<{groups[part]}>{_UUID if '-' in part else f'[0-9a-f]{{{len(part)}}}'})"
    return pattern


def _lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _with_real_values(text, real):
    examples = "|".join(map(re.escape, sorted(real, key=len, reverse=True)))
    return re.sub(examples, lambda found: real[found[0]], text) if real else text


def _variables(stack, folder):
    """Nothing of the user's own is within reach: no state, no proxy and no AWS account."""
    inherited = {name: value for name, value in environment({}).items() if not name.startswith("AWS_")}
    return inherited | {
        "PATH": f"{COMMAND.parent}{os.pathsep}{os.environ['PATH']}",
        "TAMPERLINE_DATA_DIR": str(stack.data_dir),
        "XDG_STATE_HOME": str(folder / "state"),
        "TMPDIR": str(folder / "tmp"),
        "TERM": "dumb",
        "COLUMNS": "1000",
        "LINES": "1000",
        "no_proxy": "*",
        "AWS_ENDPOINT_URL": stack.facts["aws_endpoint_url"],
        "AWS_ACCESS_KEY_ID": "local",
        "AWS_SECRET_ACCESS_KEY": "local",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
    }


@contextmanager
def _bash(stack, folder):
    """Yields a function that runs a script. Its exit code is that of the last command in it that failed."""
    screen, terminal = pty.openpty()
    bash = subprocess.Popen(
        ["bash", "-o", "pipefail"],
        stdin=subprocess.PIPE,
        stdout=terminal,
        stderr=terminal,
        cwd=folder,
        env=_variables(stack, folder),
        text=True,
        start_new_session=True,
    )

    def run(script):
        bash.stdin.write("failed=0; trap 'failed=$?' ERR\n")
        bash.stdin.write(f'{{\n{script}\n}} < /dev/null\necho "<<exit $(($? ? $? : failed))>>"\n')
        bash.stdin.flush()
        output, waited = b"", 0
        while not (done := _DONE.search(text := output.decode(errors="replace"))):
            if select.select([screen], [], [], 1)[0]:
                output += os.read(screen, 65536)
            else:
                waited += 1
                assert bash.poll() is None, f"$ {script}\n{text}\nIt ended the shell."
                assert waited < _PATIENCE_SECONDS, f"$ {script}\n{text}\nIt did not finish."
        return int(done[1]), text[: done.start()].replace("\r", "").strip("\n")

    with bash:
        try:
            yield run
        finally:
            if bash.poll() is None:
                os.killpg(bash.pid, signal.SIGKILL)  # the group that was made for this shell
            os.close(screen)
            os.close(terminal)
