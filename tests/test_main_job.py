"""The main job from end to end, as the command's users do it."""

import json
from pathlib import Path

from tests.support import receiver
from tests.support.canary import Wiring
from tests.support.system import checksum


def test_a_changed_file_is_reported_alerted_told_decided_and_verified(system, cli, monkeypatch):
    aws, tool = Wiring(system), Path("tool").absolute()
    aws.stopped.add("receipts")  # that step is for the canary's Domain
    cli("domains", "create", "acme")
    node_id = cli("nodes", "add", "web-1", "--domain", "acme").out.strip()
    monkeypatch.setenv("TAMPERLINE_NODE_KEY", cli("nodes", "key", node_id).out.strip())
    with receiver.running() as team:
        Path("url").write_text(team.url)
        cli("destinations", "add", "webhook", "--domain", "acme", "--url-file", "url")
        tool.write_text("good")
        cli("scan", "--binary", tool)
        aws.turn()
        assert team.taken == []

        tool.write_text("evil")
        cli("scan")
        aws.turn()

        (found,) = json.loads(cli("violations", "list", "--domain", "acme", "--json").out)
        assert (found["artifact_id"], found["observed_checksum"]) == (str(tool), checksum("evil"))
        (alert,) = [each["detail"] for each in system.events() if each["detail-type"] == "integrity_alert"]
        assert alert["node_id"] == found["node_id"] == node_id
        (message,) = team.taken
        assert str(tool) in message.body.decode()
        assert "web-1" in message.body.decode()

        cli("violations", "ack", found["id"], "--reason", "Host isolated")
        cli("violations", "resolve", found["id"], "--reason", "Host rebuilt")
        system.pass_notify_time(3600)
        aws.turn()

        assert "resolved" in team.taken[-1].body.decode()

    system.deliver_receipts()
    assert system.run_scheduled_job()["divergent"] == []
    assert system.objects(f"checkpoints/{found['domain_id']}/")
    assert cli("audit", "verify", "--domain", "acme").out.startswith("OK: entries 1 to")
    system.db.execute("UPDATE node_integrity_violation SET observed_checksum = expected_checksum")
    assert "evidence_altered" in cli("audit", "verify", "--domain", "acme", "--json", exits=1).out
