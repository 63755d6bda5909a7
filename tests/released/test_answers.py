"""Running daemons take the release's requests, and answer with its fields."""

from tests.released import stored
from tests.released.answers import ask_controller, ask_gateway
from tests.released.compare import lost, newly_required, recorded
from tests.released.versions import TODAY


async def test_a_gateway_keeps_its_routes_commands_entities_and_metrics(tmp_path):
    assert lost(recorded("gateway-answers"), await ask_gateway(TODAY, tmp_path)) == []


async def test_a_controller_upgraded_in_place_keeps_its_data_routes_commands_and_metrics(tmp_path):
    async with stored.opened_controller(TODAY, tmp_path, "folder") as controller:
        assert lost(recorded("controller-stored"), await stored.read_controller(controller)) == []
        released, today = recorded("controller-answers"), await ask_controller(TODAY, controller)
    assert lost(released, today) == []
    assert newly_required(released["requests"], today["requests"]) == []
