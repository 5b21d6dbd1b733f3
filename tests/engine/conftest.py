import pytest

from tests.support.engine import compose_command


@pytest.fixture(params=[1, 2], ids=["compose-1.29", "compose-2"])
def each_compose(request, monkeypatch):
    if not (command := compose_command(request.param)):
        pytest.skip(f"NEEDS COMPOSE {request.param}: it is not installed")
    monkeypatch.setenv("WORKBENCH_COMPOSE", command)
