"""Handing a request straight to a WSGI application of this process, where the network is not under test."""

import io
import sys
from contextlib import contextmanager
from unittest import mock
from urllib.parse import unquote, urlsplit

from botocore.awsrequest import AWSResponse
from botocore.client import BaseClient
from botocore.httpsession import URLLib3Session
from botocore.validate import validate_parameters
from urllib3 import HTTPResponse
from werkzeug.test import run_wsgi_app

from tamperline_local.topics import MAX_MESSAGE_BYTES, Published


def call(app, method, target, headers, body):
    """Returns the status, the headers as pairs, and the body. `target` is a path with its query."""
    path, _, query = target.partition("?")
    environ = {f"HTTP_{name.upper().replace('-', '_')}": _wsgi_text(value) for name, value in headers.items()}
    for name in ("CONTENT_TYPE", "CONTENT_LENGTH"):
        if f"HTTP_{name}" in environ:
            environ[name] = environ.pop(f"HTTP_{name}")
    environ |= {
        "REQUEST_METHOD": method,
        "REQUEST_URI": target,
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote(path, "latin-1"),
        "QUERY_STRING": query,
        "SERVER_PROTOCOL": "HTTP/1.1",
        "SERVER_NAME": "127.0.0.1",
        "SERVER_PORT": "80",
        "REMOTE_ADDR": "127.0.0.1",
        "wsgi.url_scheme": "http",
        "wsgi.input": io.BytesIO(body),
        "wsgi.errors": sys.stderr,
    }
    chunks, status, answered = run_wsgi_app(app, environ, buffered=True)
    return int(status[:3]), list(answered), b"".join(chunks)


def _wsgi_text(value):
    return (value if isinstance(value, bytes) else value.encode()).decode("latin-1")


@contextmanager
def for_publishing(url, publish):
    """Every write ends in an SNS `Publish`. Meanwhile boto3 checks one for `url`, and `publish` gets it unencoded."""
    call_api = BaseClient._make_api_call

    def call_or_publish(client, operation, params):
        is_ours = operation == "Publish" and client.meta.endpoint_url == url
        if not is_ours or len(params["Message"].encode()) > MAX_MESSAGE_BYTES:
            return call_api(client, operation, params)
        validate_parameters(params, client.meta.service_model.operation_model(operation).input_shape)
        attributes = {name: each["StringValue"] for name, each in params.get("MessageAttributes", {}).items()}
        publish(Published(params["TopicArn"], params["Message"], attributes))
        return {"MessageId": "local"}

    with mock.patch.object(BaseClient, "_make_api_call", call_or_publish):
        yield


@contextmanager
def for_boto3(url, app):
    """Meanwhile, what boto3 sends to `url` goes to `app`. It still builds each request and parses each answer."""
    send, host = URLLib3Session.send, urlsplit(url).netloc

    def send_or_call(session, request):
        if not f"{request.url}/".startswith(f"{url}/"):
            return send(session, request)
        body = request.body.read() if hasattr(request.body, "read") else request.body or b""
        body = body.encode() if isinstance(body, str) else body
        target = request.url.removeprefix(f"http://{host}") or "/"
        status, headers, content = call(app, request.method, target, {"Host": host, **request.headers}, body)
        return AWSResponse(request.url, status, headers, HTTPResponse(io.BytesIO(content), preload_content=False))

    with mock.patch.object(URLLib3Session, "send", send_or_call):
        yield
