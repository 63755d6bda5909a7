import pytest

from tests.support.zigbee import Network


@pytest.fixture
def speed():
    return 200


@pytest.fixture
async def network(tmp_path, speed):
    async with Network(tmp_path, speed) as started:
        yield started
