"""A front for moto's EventBridge that can misbehave as the real one does, which moto never would."""

import json
from contextlib import contextmanager
from unittest import mock

import httpx
from werkzeug import Request, Response

from tamperline import aws
from tamperline_local.serving import listen, serving


class FaultyBus:
    def __init__(self, moto_url):
        self._moto = httpx.Client(base_url=moto_url, trust_env=False, verify=False)
        self.calls = []  # the event ids of each PutEvents
        self.entry_error = lambda detail: None  # an ErrorCode for one entry
        self.call_error = lambda details: None  # an error type for a whole call
        self.after_put = lambda: None  # runs once the bus has the events, before the relay hears of it
        self.missing = False  # as AWS has it: PutEvents reports success and drops everything
        self.throttles_asking = False  # DescribeEventBus

    @Request.application
    def __call__(self, request):
        if not request.headers["x-amz-target"].endswith("PutEvents"):
            if self.throttles_asking:
                return _error("ThrottlingException")
            if self.missing:
                return _error("ResourceNotFoundException")
            return Response(self._forward(request, request.data).content)
        entries = json.loads(request.data)["Entries"]
        details = [json.loads(entry["Detail"]) for entry in entries]
        self.calls.append([detail["event_id"] for detail in details])
        if error := self.call_error(details):
            return _error(error)
        errors = [self.entry_error(detail) for detail in details]
        good = [entry for entry, error in zip(entries, errors, strict=True) if not error]
        if good and not self.missing:
            self._forward(request, json.dumps({"Entries": good})).raise_for_status()
        self.after_put()
        results = [{"ErrorCode": error, "ErrorMessage": "injected"} if error else {"EventId": "1"} for error in errors]
        return Response(json.dumps({"FailedEntryCount": len(entries) - len(good), "Entries": results}))

    def _forward(self, request, content):
        headers = {name: request.headers[name] for name in ("authorization", "x-amz-target", "content-type")}
        return self._moto.post("/", content=content, headers=headers)


def _error(name):
    return Response(json.dumps({"__type": name, "message": "injected"}), 400)


@contextmanager
def running(rig):
    """While this lasts, new EventBridge clients of this process go through the front."""
    front = FaultyBus(rig.cloud.url)
    with serving(front, listen()) as front.url, mock.patch.dict("os.environ", AWS_ENDPOINT_URL_EVENTBRIDGE=front.url):
        aws.client.cache_clear()
        yield front
    aws.client.cache_clear()
