"""The limits of Lambda and API Gateway hold to the byte, in worker processes and in the tests' own process alike."""

import base64
import dataclasses
import json
import runpy
from contextlib import closing

import boto3
import httpx
import pytest
from botocore.exceptions import ClientError

from tamperline_local.gateway import Gateway
from tamperline_local.payload_limits import EventTooLarge
from tamperline_local.runtime import InvocationFailed, Pool
from tamperline_local.serving import listen, serving
from tests.support.system import client_of, expect

ANSWER, EVENT, ASYNCHRONOUS_EVENT, HEAD = 6_291_556, 6_291_456, 1_048_576, 10_240
ENVELOPE = len('{"statusCode": 200, "headers": {}, "body": ""}')
HANDLER = """
def handler(event, context):
    asked = event.get("queryStringParameters", {})
    body = chr(int(asked.get("character", 97))) * int(asked.get("times", 0)) + "a" * int(asked.get("rest", 0))
    return {"statusCode": 200, "headers": {}, "body": body}
"""


@pytest.fixture
def pool(rig, tmp_path):
    (tmp_path / "sized.py").write_text(HANDLER)
    function = dataclasses.replace(rig.template.functions["AdminFunction"], code=tmp_path, handler="sized.handler")
    with closing(Pool(function, rig.environment, tmp_path / "log")) as started:
        yield started


@pytest.fixture(params=["in a worker", "in this process"])
def invoke(request, pool, system, tmp_path, monkeypatch):
    if request.param == "in a worker":
        return lambda _, event: pool.invoke(event)
    monkeypatch.setattr(system, "handler", lambda _: runpy.run_path(str(tmp_path / "sized.py"))["handler"])
    return system.invoke


@pytest.fixture
def http(rig, invoke):
    return client_of(Gateway(rig.template, invoke))


@pytest.mark.parametrize(("character", "cost"), [("a", 1), ('"', 2), ("\\", 2), ("💥", 4), ("\x01", 6)])
@pytest.mark.long
def test_an_answer_counts_with_its_envelope_and_its_escapes(http, character, cost):
    times, rest = divmod(ANSWER - ENVELOPE, cost)

    def ask(more):
        return http.get("/", params={"character": ord(character), "times": times, "rest": rest + more})

    assert len(ask(0).text) == times + rest
    assert expect(ask(1), 500) == {"message": "Internal Server Error"}
    assert http.get("/").status_code == 200


def test_an_answer_with_a_lone_surrogate_is_lost(http):
    assert http.get("/", params={"character": 0xD800, "times": 1}).status_code == 500


def test_the_functions_log_says_why_its_answer_was_lost(pool, tmp_path):
    with pytest.raises(InvocationFailed):
        pool.invoke({"queryStringParameters": {"times": ANSWER}})

    assert f"has {ANSWER + ENVELOPE} bytes" in (tmp_path / "log").read_text()


def event_of(size, **members):
    event = {**members, "filler": ""}
    return event | {"filler": "a" * (size - len(json.dumps(event, separators=(",", ":"))))}


def test_a_synchronous_event_may_have_six_mebibytes(invoke):
    assert invoke("AdminFunction", event_of(EVENT, requestContext={}))["statusCode"] == 200

    with pytest.raises(EventTooLarge):
        invoke("AdminFunction", event_of(EVENT + 1, requestContext={}))


def test_a_body_counts_as_it_stands_in_the_event(http):
    def post(content, label):
        return http.post("/", content=content, headers={"Content-Type": label})

    assert post(b"a" * (5 << 20), "application/json").status_code == 200
    assert expect(post(b"a" * (5 << 20), "application/octet-stream"), 413) == {"message": "Request Entity Too Large"}
    assert post(b'"' * (3 << 20), "application/json").status_code == 413


def test_a_message_to_a_topic_may_have_256_kibibytes(rig, system):
    credentials = {"aws_access_key_id": "local", "aws_secret_access_key": "local", "region_name": "us-east-1"}
    client = boto3.client("sns", endpoint_url=f"{rig.control_url}/sns", **credentials)

    assert client.publish(TopicArn=system.name, Message="a" * (256 << 10))["MessageId"]
    with pytest.raises(ClientError, match="Message too long"):
        client.publish(TopicArn=system.name, Message="a" * ((256 << 10) + 1))


def test_an_asynchronous_event_may_have_one_mebibyte(pool, system):
    pool.invoke_later(event_of(ASYNCHRONOUS_EVENT))
    with pytest.raises(EventTooLarge):
        pool.invoke_later(event_of(ASYNCHRONOUS_EVENT + 1))
    with pytest.raises(EventTooLarge):
        system.invoke("RelayFunction", event_of(ASYNCHRONOUS_EVENT + 1))


def echo(_, event):
    return {"statusCode": 200, "headers": {}, "body": json.dumps(event)}


@pytest.fixture(params=["over a socket", "in this process"])
def echoing(request, rig):
    gateway = Gateway(rig.template, echo)
    if request.param == "in this process":
        yield client_of(gateway)
    else:
        with (
            listen() as listener,
            serving(gateway, listener) as url,
            httpx.Client(base_url=url, trust_env=False) as http,
        ):
            yield http


def test_the_request_line_and_the_header_values_share_one_limit(echoing):
    target = "/%C3%A9?q=" + "%20" * 1000
    used = len(f"GET {target} HTTP/1.1") + sum(map(len, echoing.build_request("GET", target).headers.values()))

    assert echoing.get(target, headers={"X-Filler": "a" * (HEAD - used)}).status_code == 200
    refused = echoing.get(target, headers={"X-Filler": "a" * (HEAD - used + 1)})
    assert expect(refused, 431) == {"message": "Request Header Fields Too Large"}
    assert echoing.get("/" + "a" * HEAD).status_code == 431


def test_the_label_alone_decides_how_a_body_arrives(echoing):
    def arrived(label):
        event = echoing.post("/", content=b"caf\xe9", headers={"Content-Type": label} if label else {}).json()
        assert event["headers"]["content-length"] == "4"
        return base64.b64decode(event["body"]) if event["isBase64Encoded"] else event["body"]

    for label in ("application/json", "application/json; charset=latin1", "text/csv", "application/xml"):
        assert arrived(label) == "caf\ufffd"
    for label in (None, "application/octet-stream", "application/x-www-form-urlencoded", "application/json-seq"):
        assert arrived(label) == b"caf\xe9"
