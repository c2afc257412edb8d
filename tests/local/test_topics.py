"""The local stand-in for the commit topic."""

from types import SimpleNamespace

from tamperline_local.template import Template
from tamperline_local.topics import Published, Topics


def test_a_commit_wakes_only_those_with_work_and_all_reach_the_queue_even_across_a_restart(tmp_path):
    woken, queued, journal = [], [], tmp_path / "receipts.journal"
    aws = SimpleNamespace(put=lambda queue, bodies: queued.extend((queue, body) for body in bodies))
    topics = Topics(Template(), lambda name, _: woken.append(name))
    with topics.delivering(aws, journal):
        topics.publish(Published("CommitTopic", "a read", {}))
        topics.publish(Published("CommitTopic", "a report", {"wake": "relay"}))
        topics.publish(Published("CommitTopic", "a verdict", {"fetch": "packages"}))
    queued.clear()
    journal.write_text(journal.read_text() + '\n["CommitTopic", "cut sho')

    with Topics(Template(), woken.append).delivering(aws, journal):
        pass

    assert woken == ["RelayFunction", "SourcesFunction"]
    assert queued == [("ReceiptQueue", each) for each in ("a read", "a report", "a verdict")]
