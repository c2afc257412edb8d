"""moto in the tests' own process. Other processes reach it on a socket."""

import json
from contextlib import contextmanager

from moto.core.models import DEFAULT_ACCOUNT_ID
from moto.events.models import events_backends
from moto.s3.models import s3_backends
from moto.sqs.models import sqs_backends

from tamperline_local import moto_server
from tamperline_local.cloud import REGION, Cloud, queue_arn
from tamperline_local.serving import listen, serving
from tests.support import no_socket


class _Cloud(Cloud):
    """What nearly every test sets up goes straight into moto's backends."""

    def create_bucket(self, name, *, locked_days=0):
        buckets().create_bucket(name, REGION)
        if locked_days:
            buckets().put_bucket_versioning(name, "Enabled")
            buckets().put_object_lock_configuration(name, True, "COMPLIANCE", days=locked_days, years=0)

    def create_bus(self, name):
        buses().create_event_bus(name)

    def create_queue(self, name, attributes):
        queues().create_queue(name, **attributes)
        return f"{self.url}/{DEFAULT_ACCOUNT_ID}/{name}"

    def create_rule(self, bus, name, pattern, queue):
        buses().put_rule(name, event_bus_arn=bus, event_pattern=json.dumps(pattern))
        buses().put_targets(name, bus, [{"Id": "queue", "Arn": queue_arn(queue)}])


@contextmanager
def running(folder):
    app = moto_server.application(folder)
    with serving(app, listen(), threads=16) as url, no_socket.for_boto3(url, app):
        yield _Cloud(url)


def buckets():
    return s3_backends[DEFAULT_ACCOUNT_ID]["aws"]


def buses():
    return events_backends[DEFAULT_ACCOUNT_ID][REGION]


def queues():
    return sqs_backends[DEFAULT_ACCOUNT_ID][REGION]


def remove(*prefixes):
    """All buckets, queues and buses whose names start with one of these."""
    for bucket in [each for name, each in buckets().buckets.items() if name.startswith(prefixes)]:
        bucket.keys.clear()  # whatever their lock
        buckets().delete_bucket(bucket.name)
    for named in (queues().queues, buses().event_buses):
        for name in [name for name in named if name.startswith(prefixes)]:
            del named[name]
