"""The stand-ins for SQS, and for Lambda's reading of a queue."""

import json
import queue
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from aws_lambda_powertools.utilities.parser.models import SqsModel

from tamperline_local import stack
from tamperline_local.payload_limits import check_event
from tamperline_local.polling import polling
from tamperline_local.runtime import InvocationFailed
from tamperline_local.template import Template, app_root
from tests.support.system import new_id


@pytest.fixture
def wired(rig, tmp_path):
    """The template's wiring under new names, with a short visibility timeout and two tries."""
    name = "q" + new_id()[:8]
    text = (app_root() / "template.yaml").read_text()
    for old, new in {
        "NotifyQueue": name,
        "NotifyDeadLetters": f"{name}Dead",
        "VisibilityTimeout: 90": "VisibilityTimeout: 1",
        "maxReceiveCount: 1000": "maxReceiveCount: 2",
    }.items():
        assert old in text
        text = text.replace(old, new)
    (tmp_path / "template.yaml").write_text(text)
    template = Template(tmp_path / "template.yaml")
    stack.create_bus(rig.cloud, template, name)
    (source,) = template.functions["NotifyFunction"].sources
    return source


def put(rig, bus, details, source="tamperline"):
    entries = [{"EventBusName": bus, "Source": source, "DetailType": "t", "Detail": json.dumps(d)} for d in details]
    for start in range(0, len(entries), 10):
        assert rig.cloud.client("events").put_events(Entries=entries[start : start + 10])["FailedEntryCount"] == 0


@pytest.mark.long
@pytest.mark.parametrize("failure", [InvocationFailed("killed"), {"batchItemFailures": [{"itemIdentifier": "?"}]}])
def test_only_failed_messages_come_back_and_they_end_as_dead_letters(rig, wired, failure):
    events = []

    def function(event):
        events.append(event)
        if len(events) == 1:
            return {"batchItemFailures": [{"itemIdentifier": event["Records"][1]["messageId"]}]}
        if isinstance(failure, Exception):
            raise failure
        return failure

    put(rig, wired.queue, [{"n": "not ours"}], source="other")
    put(rig, wired.queue, [{"n": n} for n in range(3)])
    with polling(rig.cloud, replace(wired, window_seconds=0, concurrency=1), function):
        (dead,) = rig.cloud.receive(f"{wired.queue}Dead", wait=20)

    batches = [SqsModel.model_validate(event).Records for event in events]
    assert [[json.loads(record.body)["detail"]["n"] for record in batch] for batch in batches] == [[0, 1, 2], [1]]
    assert (batches[1][0].attributes.ApproximateReceiveCount, dead["detail"]) == ("2", {"n": 1})


@pytest.mark.long
def test_a_batch_keeps_to_its_size_and_to_lambdas_limit(rig, wired):
    sqs, sizes = rig.cloud.client("sqs"), queue.Queue()
    sqs.set_queue_attributes(QueueUrl=wired.queue, Attributes={"VisibilityTimeout": "90"})

    def function(event):
        check_event(event, asynchronous=False)
        sizes.put(len(event["Records"]))

    for _ in range(6):
        sqs.send_message(QueueUrl=wired.queue, MessageBody='"' * 1_000_000)  # twice as long inside the event
    with polling(rig.cloud, replace(wired, batch_size=5, window_seconds=0, concurrency=1), function):
        assert [sizes.get(timeout=20) for _ in range(3)] == [3, 2, 1]


def test_a_users_queue_gives_each_message_to_one_reader_and_can_be_counted_and_purged(rig):
    name, sqs = new_id(), rig.cloud.client("sqs")
    rig.cloud.create_bus(name)
    url = rig.cloud.subscribe(name, name)

    def counts():
        found = sqs.get_queue_attributes(QueueUrl=url, AttributeNames=["All"])["Attributes"]
        return [int(found[f"ApproximateNumberOfMessages{state}"]) for state in ("", "NotVisible", "Delayed")]

    with ThreadPoolExecutor(4) as readers:
        waiting = [readers.submit(rig.cloud.receive, url, wait=20) for _ in range(4)]
        put(rig, name, [{"n": n} for n in range(50)])
        assert sorted(event["detail"]["n"] for each in waiting for event in each.result()) == list(range(40))

    sqs.send_message(QueueUrl=url, MessageBody="later", DelaySeconds=900)
    (held,) = sqs.receive_message(QueueUrl=url)["Messages"]
    assert counts() == [9, 1, 1]
    for _ in range(2):
        sqs.delete_message(QueueUrl=url, ReceiptHandle=held["ReceiptHandle"])
    with pytest.raises(sqs.exceptions.ReceiptHandleIsInvalid):
        sqs.delete_message(QueueUrl=url, ReceiptHandle="made up")
    assert counts() == [9, 0, 1]
    sqs.purge_queue(QueueUrl=url)
    assert counts() == [0, 0, 0]


def test_the_bus_delivers_an_event_as_it_was_sent(rig):
    name, detail = new_id(), {"artifact_id": '/tmp/<source>/<aws.events.event.json>/"'}
    rig.cloud.create_bus(name)
    url = rig.cloud.subscribe(name, name)

    put(rig, name, [detail])

    (event,) = rig.cloud.receive(url)
    assert event["detail"] == detail
    assert set(event) == {"version", "id", "detail-type", "source", "account", "time", "region", "resources", "detail"}
