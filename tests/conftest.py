import os
import threading

import pytest

from gemaco.project.examples import copy_example

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")


@pytest.fixture
def dipper(tmp_path):
    """The path of a copy of the dipper example."""
    return copy_example("dipper", tmp_path)[0]


@pytest.fixture(autouse=True)
def no_thread_outlives_its_test():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before
