import pytest

from gridflock_gateway.links.frequency import Dual, FrequencyOrder
from gridflock_gateway.links.plug import PlugOrder, PlugSettings, Role
from gridflock_hil.linked_plug import LINKS, LinkedPlug
from gridflock_plug.frequency.responder import FULL
from gridflock_plug.frequency.tuning import Tuning

#: With the least step, the plug alone would take about 50 s to reach its place in line, at 3,670.
SLOW = Tuning(50, 200, 100, 1, 1, 10, 1, 14, 14, shares=True).pack()


@pytest.mark.parametrize("kind", LINKS)
async def test_the_firmware_gives_its_dual_variable_and_takes_the_homes_mean(tmp_path, kind):
    def order(mean=None):
        frequency = FrequencyOrder(SLOW, mean=mean)
        return PlugOrder(PlugSettings(Role.INTERRUPTIBLE), frequency=frequency)

    def answer_until_shed():
        if dual := rig.report.dual:
            answered.append(dual)
            rig.link.want(rig.id, order(Dual(dual.age_ds, FULL)))
        return not rig.plug.relay_closed

    answered = []
    async with LinkedPlug(kind, tmp_path, speed=1).running() as rig:
        rig.link.want(rig.id, order())
        await rig.until(lambda: rig.session().has(order()) and rig.plug.relay_closed)
        rig.plug.frequency_hz = 49.75
        await rig.until(answer_until_shed)
        assert 0 < answered[0].value < 3000
