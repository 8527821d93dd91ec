import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The public data. A test that needs it fails without it."""
    return Path(os.environ.get("MATSCALE_DATA", Path(__file__).parents[3] / "shared" / "data"))
