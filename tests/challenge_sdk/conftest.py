import secrets

import pytest

from tests.support.executor import broker_process
from workbench.challenge_sdk import DockerExecutor


@pytest.fixture(scope="session")
def challenge():
    """Keeps these jobs apart from those of tests that run beside them."""
    return f"tests-{secrets.token_hex(4)}"


@pytest.fixture
def cli(challenge):
    return DockerExecutor(challenge)


@pytest.fixture
def on_swarm(challenge, request):
    request.getfixturevalue("swarm")
    return DockerExecutor(challenge, backend="swarm")


@pytest.fixture(scope="session")
def local_broker(challenge, tmp_path_factory):
    with broker_process(tmp_path_factory.mktemp("broker"), [challenge, f"{challenge}-other"]) as broker:
        yield broker


@pytest.fixture
def brokered(local_broker, challenge):
    return local_broker.executor(challenge)


@pytest.fixture
def executor(request):
    """Parametrised with the name of one of the executors above."""
    return request.getfixturevalue(request.param)
