"""For a test that answers in the service's place."""

from tamperline import VERSION


def own_headers(request):
    """Those by which the client knows an answer for the service's."""
    return {"x-correlation-id": request.headers["x-correlation-id"], "x-tamperline-version": VERSION}
