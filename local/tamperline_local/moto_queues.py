"""Inside moto's process: corrections that keep its bus and queues quick in a flood, and the stack's own reads."""

import secrets
import threading
import time
from collections import deque
from typing import Any

from moto.core.models import DEFAULT_ACCOUNT_ID
from moto.events.utils import EventTemplateParser
from moto.sqs import models
from moto.sqs.exceptions import ReceiptHandleIsInvalid

from tamperline_local.cloud import REGION


def correct_delivery() -> None:
    """moto fills in a template even for a target that has none, and builds eight JSONPath parsers for each event.

    That takes some milliseconds for each target. It also replaces text such as `<source>` inside the event.
    """
    fill = EventTemplateParser.parse

    def parse(input_template: str, input_paths_map: dict[str, Any], event: Any) -> dict[str, Any]:
        if input_template:
            return fill(input_template, input_paths_map, event)
        return {name: value for name, value in event.items() if name != "ingestion-time"}

    EventTemplateParser.parse = staticmethod(parse)  # type: ignore[method-assign]


def correct_queues(lock: "threading.RLock") -> None:
    """For each message that it takes or hands out, moto counts the whole queue three times.

    `lock` is held around every call to moto. A long poll lets go of it while it waits.
    """

    sqs: Any = models
    send = sqs.SQSBackend.send_message

    def send_message(backend: Any, queue_name: str, *arguments: Any, **options: Any) -> Any:
        queue = backend.get_queue(queue_name)
        queue.BASE_ATTRIBUTES = []  # the counts are among these, and sending needs none of them
        try:
            return send(backend, queue_name, *arguments, **options)
        finally:
            del queue.BASE_ATTRIBUTES

    def messages(queue: Any) -> list[Any]:
        now = time.time() * 1000
        return [each for each in queue._messages if each.visible_at < now and each.delayed_until <= now]

    def is_retained(backend: Any, queue_name: str, message: Any) -> bool:
        return bool(
            time.time() < message.sent_timestamp / 1000 + backend.get_queue(queue_name).message_retention_period
        )

    def delete_message(queue: Any, handle: str) -> None:
        if handle in queue.deleted_messages:
            return
        for index, message in enumerate(queue._messages):
            if handle == message.receipt_handle or handle in message._old_receipt_handles:
                del queue._messages[index]
                queue.pending_messages.discard(message)
                queue.deleted_messages.update(message.all_receipt_handles)
                return
        raise ReceiptHandleIsInvalid

    sqs.SQSBackend.send_message = send_message
    sqs.Queue.messages = property(messages)
    sqs.Queue.delete_message = delete_message
    sqs.SQSBackend.is_message_valid_based_on_retention_period = is_retained
    sqs.Condition = lambda: threading.Condition(lock)
    sqs.Queue.wait_for_messages = lambda queue, _: queue._messages_lock.wait(0.1)  # nothing tells when a delay ends
    sqs.generate_receipt_handle = lambda: secrets.token_hex(16)
    sqs.Message.instances_tracked = deque(maxlen=0)  # or else it keeps every message, and each copy, for good


def put(queue: str, bodies: list[str]) -> None:
    backend: Any = models.sqs_backends[DEFAULT_ACCOUNT_ID][REGION]
    for body in bodies:
        backend.send_message(queue, body)


def take(queue: str, count: int, wait: int) -> list[dict[str, Any]]:
    """Any number of messages at once, as the records of a Lambda event."""
    backend: Any = models.sqs_backends[DEFAULT_ACCOUNT_ID][REGION]
    source = backend.get_queue(queue)
    return [
        {
            "messageId": message.id,
            "receiptHandle": message.receipt_handle,
            "body": message.body,
            "attributes": {
                "ApproximateReceiveCount": str(message.approximate_receive_count),
                "SentTimestamp": str(message.sent_timestamp),
                "SenderId": message.sender_id,
                "ApproximateFirstReceiveTimestamp": str(message.approximate_first_receive_timestamp),
            },
            "messageAttributes": {},
            "md5OfBody": message.body_md5,
            "eventSource": "aws:sqs",
            "eventSourceARN": source.queue_arn,
            "awsRegion": REGION,
        }
        for message in backend.receive_message(queue, count, wait, source.visibility_timeout)
    ]


def settle(queue: str, done: list[str], again: dict[str, int]) -> None:
    """Delete the messages with the handles in `done`. Those in `again` come back after so many seconds."""
    backend: Any = models.sqs_backends[DEFAULT_ACCOUNT_ID][REGION]
    backend.delete_message_batch(queue, [{"Id": handle, "ReceiptHandle": handle} for handle in done])
    backend.change_message_visibility_batch(
        queue, [{"Id": handle, "ReceiptHandle": handle, "VisibilityTimeout": wait} for handle, wait in again.items()]
    )
