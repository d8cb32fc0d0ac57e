import signal
from pathlib import Path

import pytest

from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import Source


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell starts a background job with Ctrl-C ignored, and tests that send one would hang."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def program_of():
    """Model text to what the front end makes of it."""

    def build(text, **data):
        return Compiled(Source(text), Path.cwd()).prepare(Call(data, None, {}))[0]

    return build
