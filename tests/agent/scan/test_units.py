"""The systemd units in the guide"""

import subprocess
from pathlib import Path

import pytest

from tests.docs import pages
from tests.support.process import COMMAND


@pytest.mark.long
def test_the_guides_units_pass_systemd_analyze_verify(tmp_path):
    guide = (pages.ROOT / "docs" / "guides" / "watch-a-host.md").read_text()
    for text in (fence["body"] for fence in pages.FENCE.finditer(guide) if fence["language"] == "ini"):
        unit = tmp_path / Path(text.splitlines()[0]).name
        unit.write_text(text.replace("/opt/tamperline/bin/tamperline", str(COMMAND)))
    units = sorted(tmp_path.iterdir())

    ran = subprocess.run(["systemd-analyze", "verify", "--man=no", *units], capture_output=True, text=True)

    assert [unit.name for unit in units] == ["tamperline-scan.service", "tamperline-scan.timer"]
    assert ran.returncode == 0, ran.stderr
    assert "tamperline-scan" not in ran.stderr  # an unknown key is only a warning
