"""moto in the tests' own process. Other processes reach it on a socket."""

from contextlib import contextmanager

from moto.core.models import DEFAULT_ACCOUNT_ID
from moto.events.models import events_backends
from moto.s3.models import s3_backends
from moto.sqs.models import sqs_backends

from tamperline_local import moto_server
from tamperline_local.cloud import REGION, Cloud
from tamperline_local.serving import listen, serving
from tests.support import no_socket


@contextmanager
def running(folder):
    app = moto_server.application(folder)
    with serving(app, listen(), threads=16) as url, no_socket.for_boto3(url, app):
        yield Cloud(url)


def buckets():
    return s3_backends[DEFAULT_ACCOUNT_ID]["aws"]


def queues():
    return sqs_backends[DEFAULT_ACCOUNT_ID][REGION]


def remove(*prefixes):
    """All buckets, queues and buses whose names start with one of these."""
    for bucket in [each for name, each in buckets().buckets.items() if name.startswith(prefixes)]:
        bucket.keys.clear()  # whatever their lock
        buckets().delete_bucket(bucket.name)
    for named in (queues().queues, events_backends[DEFAULT_ACCOUNT_ID][REGION].event_buses):
        for name in [name for name in named if name.startswith(prefixes)]:
            del named[name]
