"""The stand-in for AWS: moto's server, with the bus and queues behind it."""

import json
import os
import subprocess
import sys
import threading
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from http.client import HTTPException
from typing import Any

import boto3
import botocore.session
from botocore.config import Config

from tamperline_local.folder import Folder
from tamperline_local.serving import listen, url_of
from tamperline_terminal.errors import CommandError

ACCOUNT, REGION = "123456789012", "us-east-1"  # the account is moto's default
AUDIT_BUCKET, PROGRESS_BUCKET, SIGNING_KEY = "tamperline-audit", "tamperline-progress", "alias/tamperline"
DESTINATION_BUCKET = "tamperline-destinations"
_INHERITED = ("PATH", "LANG", "LC_ALL", "TMPDIR", "PYTHONPATH", "LD_LIBRARY_PATH", "SSL_CERT_FILE")
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))

Record = dict[str, Any]  # a queue's message, as Lambda hands it to a function


class CloudStopped(CommandError):
    """moto does not answer, or no longer has a queue that the stack reads."""


def isolated_environment(endpoint: str) -> dict[str, str]:
    """For a child process: none of the user's AWS credentials, profiles or proxies, and no way out to AWS."""
    return {name: os.environ[name] for name in _INHERITED if name in os.environ} | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_REGION": REGION,
        "AWS_DEFAULT_REGION": REGION,
        "AWS_ACCESS_KEY_ID": "local",
        "AWS_SECRET_ACCESS_KEY": "local",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


class Cloud:
    def __init__(self, url: str) -> None:
        self.url = url
        self._clients: dict[str, Any] = {}
        self._lock = threading.Lock()

    def client(self, service: str) -> Any:
        with self._lock:
            if service not in self._clients:
                self._clients[service] = _session().client(
                    service, endpoint_url=self.url, config=Config(proxies={}, retries={"total_max_attempts": 1})
                )
            return self._clients[service]

    def create_bucket(self, name: str, *, locked_days: int = 0) -> None:
        s3 = self.client("s3")
        s3.create_bucket(Bucket=name, ObjectLockEnabledForBucket=bool(locked_days))
        if locked_days:
            rule = {"DefaultRetention": {"Mode": "COMPLIANCE", "Days": locked_days}}
            lock = {"ObjectLockEnabled": "Enabled", "Rule": rule}
            s3.put_object_lock_configuration(Bucket=name, ObjectLockConfiguration=lock)

    def create_bus(self, name: str) -> None:
        self.client("events").create_event_bus(Name=name)

    def subscribe(self, bus: str, queue: str) -> str:
        """Make a queue that gets every event on the bus, and return its URL."""
        url = self.create_queue(queue, {})
        self.create_rule(bus, queue, {"source": [{"prefix": ""}]}, queue)
        return url

    def create_queue(self, name: str, attributes: Mapping[str, str]) -> str:
        return str(self.client("sqs").create_queue(QueueName=name, Attributes=attributes)["QueueUrl"])

    def create_rule(self, bus: str, name: str, pattern: object, queue: str) -> None:
        events = self.client("events")
        events.put_rule(Name=name, EventBusName=bus, EventPattern=json.dumps(pattern))
        events.put_targets(Rule=name, EventBusName=bus, Targets=[{"Id": "queue", "Arn": queue_arn(queue)}])

    def put(self, queue: str, bodies: list[str]) -> None:
        """Send any number of messages in one call."""
        self._call("put", queue=queue, bodies=bodies)

    def take(self, queue: str, count: int, *, wait: int) -> list[Record]:
        """Receive up to `count` messages in one call, where SQS gives ten. They come back unless they are settled."""
        return list(self._call("take", queue=queue, count=count, wait=wait))

    def settle(self, queue: str, *, done: list[str], again: Mapping[str, int]) -> None:
        """By receipt handle: delete what is `done`, and bring the others back after so many seconds."""
        self._call("settle", queue=queue, done=done, again=again)

    def _call(self, name: str, **arguments: object) -> Any:
        request = urllib.request.Request(f"{self.url}/_stack/{name}", json.dumps(arguments).encode())  # noqa: S310
        try:
            with _DIRECT.open(request, timeout=60) as answer:
                return json.load(answer)
        except (OSError, HTTPException):
            raise CloudStopped("the local bus has stopped; see logs/moto.log in the data folder") from None

    def receive(self, queue_url: str, *, wait: int = 1) -> list[dict[str, Any]]:
        """Take up to ten events off a queue."""
        sqs = self.client("sqs")
        answer = sqs.receive_message(QueueUrl=queue_url, MaxNumberOfMessages=10, WaitTimeSeconds=wait)
        messages = answer.get("Messages", [])
        if messages:
            handles = [{"Id": str(n), "ReceiptHandle": each["ReceiptHandle"]} for n, each in enumerate(messages)]
            sqs.delete_message_batch(QueueUrl=queue_url, Entries=handles)
        return [json.loads(message["Body"]) for message in messages]


def queue_arn(name: str) -> str:
    return f"arn:aws:sqs:{REGION}:{ACCOUNT}:{name}"


def _session() -> Any:
    """A session that reads neither the user's profile nor their configuration files."""
    unread = dict.fromkeys(("config_file", "credentials_file"), (None, None, os.devnull, None))
    core = botocore.session.Session(session_vars={"profile": (None, None, None, None), **unread})
    return boto3.Session("local", "local", region_name=REGION, botocore_session=core)


@contextmanager
def running(folder: Folder) -> Iterator[Cloud]:
    """Yields at once; the first call waits until moto has loaded."""
    with listen() as listener, (folder.logs / "moto.log").open("ab") as output:
        url = url_of(listener)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tamperline_local.moto_server", str(listener.fileno()), folder.path],
            env=isolated_environment(url) | {"MOTO_EC2_LOAD_DEFAULT_AMIS": "false"},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            pass_fds=[listener.fileno()],
            start_new_session=True,
        )
    with process:
        try:
            yield Cloud(url)
        finally:
            process.kill()
