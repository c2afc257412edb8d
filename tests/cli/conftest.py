import pytest


@pytest.fixture
def front(front, monkeypatch):
    """It also passes on PATCH, which changes a destination."""
    monkeypatch.setattr(front.RequestHandlerClass, "do_PATCH", front.RequestHandlerClass.serve, raising=False)
    return front
