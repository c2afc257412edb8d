from contextlib import ExitStack

import pytest

from tests.support import listener


@pytest.fixture
def listen(system):
    with ExitStack() as parts:
        yield lambda chain_id, type_="webhook": parts.enter_context(listener.running(system, chain_id, type_))
