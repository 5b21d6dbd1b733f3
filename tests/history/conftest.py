import time

import pytest
from click.testing import CliRunner

from workbench.cli.main import workbench


@pytest.fixture
def runs():
    """`workbench runs`, in this process. An error is raised, not printed."""

    def call(*words):
        words = ["runs", *map(str, words)]
        return CliRunner().invoke(workbench, words, catch_exceptions=False, standalone_mode=False).stdout

    return call


@pytest.fixture
def in_utc(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        yield
    time.tzset()
