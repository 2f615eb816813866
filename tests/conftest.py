import gc
import logging
import os

import pytest

# Both trade memory for time: the second is for the API server, etcd and kubectl.
gc.set_threshold(50_000, 20, 20)
os.environ.setdefault("GOGC", "300")


@pytest.fixture(autouse=True)
def _log_levels():
    """A command that a test runs in its own process sets the levels, and later tests read the log."""
    logging.getLogger().setLevel(logging.WARNING)
    logging.getLogger("submgr").setLevel(logging.NOTSET)
