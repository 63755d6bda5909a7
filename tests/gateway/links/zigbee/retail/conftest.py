import pytest

from tests.support.virtual_zigbee import VirtualClock, VirtualNetwork


@pytest.fixture
async def network(tmp_path, monkeypatch):
    with VirtualClock().running() as clock:
        async with VirtualNetwork(tmp_path, clock, monkeypatch) as started:
            yield started
