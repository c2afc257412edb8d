"""Lines on their way through the real command and the real handlers."""

import pytest

from tamperline_agent.scan.lines.masking import HIDDEN

CRON = "tree/etc/cron.d/backup"


@pytest.fixture
def edited(host):
    host.write(CRON, content="MAILTO=ops\n")
    host.scan("--root", "tree", "--path", "/etc")
    host.write(CRON, content="MAILTO=ops\n@daily\troot mysqldump -pmarzipan shop\n")
    return host


def test_the_service_shows_a_changed_line_and_never_gets_its_secret(edited, front, system):
    assert edited.scan() == ["modified /etc/cron.d/backup"]
    (line,) = system.admin.get(f"/v1/integrity-violations/{edited.rows[0]['id']}").json()["lines"]["changed"]
    assert (line["number"], line["text"]) == (2, f"@daily\troot mysqldump -p{HIDDEN} shop")
    assert not any(b"marzipan" in each.body for each in front.seen)


@pytest.mark.long
def test_a_report_that_an_older_service_refuses_goes_again_without_details(edited, front):
    front.before = lambda request: (400, {}, b"{}") if b'"lines":{' in request.body else None
    assert edited.scan() == ["modified /etc/cron.d/backup"]
    assert [b'"lines":{' in each.body for each in front.seen if b"artifact_id" in each.body] == [True, False]
    assert edited.scan() == []
