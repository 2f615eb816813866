import logging

import pytest


@pytest.fixture(autouse=True)
def _log_levels():
    """A command that a test runs in its own process sets the levels, and later tests read the log."""
    logging.getLogger().setLevel(logging.WARNING)
    logging.getLogger("submgr").setLevel(logging.NOTSET)
