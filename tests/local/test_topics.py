"""The local stand-in for the commit topic."""

from types import SimpleNamespace

from tamperline_local.template import Template
from tamperline_local.topics import Published, Topics


def test_only_a_commit_with_events_wakes_the_relay_and_all_reach_the_queue_even_across_a_restart(tmp_path):
    woken, queued, journal = [], [], tmp_path / "receipts.journal"
    aws = SimpleNamespace(put=lambda queue, bodies: queued.extend((queue, body) for body in bodies))
    topics = Topics(Template(), lambda name, _: woken.append(name))
    with topics.delivering(aws, journal):
        topics.publish(Published("CommitTopic", "a read", {}))
        topics.publish(Published("CommitTopic", "a report", {"wake": "relay"}))
    queued.clear()
    journal.write_text(journal.read_text() + '\n["CommitTopic", "cut sho')

    with Topics(Template(), woken.append).delivering(aws, journal):
        pass

    assert (woken, queued) == (["RelayFunction"], [("ReceiptQueue", "a read"), ("ReceiptQueue", "a report")])
