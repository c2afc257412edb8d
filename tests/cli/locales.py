"""The command as a shell runs it, and a locale that is not UTF-8."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.process import COMMAND


def shell(line, **variables):
    ran = subprocess.run(["sh", "-c", line], capture_output=True, env=os.environ | {"T": str(COMMAND)} | variables)
    assert ran.returncode == 0, ran.stderr
    return ran


@pytest.fixture(scope="module")
def legacy(tmp_path_factory):
    """Variables for a locale that is not UTF-8: Latin-1 where the machine can build that, and else ASCII."""
    folder = tmp_path_factory.mktemp("locales")
    if shutil.which("localedef"):
        subprocess.run(["localedef", "-c", "-i", "POSIX", "-f", "ISO-8859-1", folder / "latin"], capture_output=True)
    variables = {"LOCPATH": str(folder), "LC_ALL": "latin", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    ask = [sys.executable, "-c", "import sys; print(sys.getfilesystemencoding())"]
    assert subprocess.check_output(ask, env=variables, text=True).strip() in ("iso8859-1", "ascii")
    return variables
