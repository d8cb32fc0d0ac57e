from pathlib import Path

import pytest

from nscolang.compiled import Call, Compiled
from nscolang.diagnostics import Source


@pytest.fixture
def program_of():
    """Model text to what the front end makes of it."""

    def build(text, **data):
        return Compiled(Source(text), Path.cwd()).prepare(Call(data, None, {}))[0]

    return build
