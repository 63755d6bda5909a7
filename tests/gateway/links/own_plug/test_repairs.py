import struct
from dataclasses import replace

import pytest

from gridflock_gateway.links.own_plug.repairs import Reconciler, Status
from gridflock_gateway.links.plug import Claim, Level, PlugOrder, PlugSettings, Role, StartGate
from gridflock_plug.zigbee import wire

WASHER, PUMP = PlugSettings(Role.DEFERRABLE), PlugSettings(Role.INTERRUPTIBLE)
#: The plug's clock, when the gateway's reads 0.
ORIGIN = 500_000_000
IDLE = Status(ORIGIN, 9000, Level.NORMAL, 1, 0, None, None, None, WASHER, True)


def seeing(**fields):
    reconciler = Reconciler()
    reconciler.observe(0, replace(IDLE, **fields))
    return reconciler


def gate_end(repair):
    start, minutes = struct.unpack_from("<IH", repair.payload, 7)
    return start + 60 * minutes - ORIGIN


def commands(reconciler, now, order):
    return [(repair.cluster, repair.command) for repair in reconciler.repairs(now, order)]


@pytest.mark.parametrize(("until", "end"), [(1, 1), (61.9, 61), (3600, 3600), (1e9, 86340)])
def test_gate_ends_on_the_wanted_second_of_the_plugs_clock_and_within_a_day(until, end):
    (repair,) = seeing().repairs(0, PlugOrder(WASHER, StartGate(5, until)))
    assert gate_end(repair) == end


def test_status_that_was_slow_on_the_air_does_not_shorten_leases():
    reconciler = seeing()
    reconciler.observe(300, replace(IDLE, clock_s=ORIGIN + 60))
    (repair,) = reconciler.repairs(300, PlugOrder(WASHER, StartGate(5, 1000)))
    assert gate_end(repair) == 1000


def test_overtaken_status_is_ignored_but_a_restarted_plugs_is_not():
    reconciler = seeing()
    assert not reconciler.observe(1, replace(IDLE, clock_s=ORIGIN - 5))
    assert not reconciler.observe(1, replace(IDLE, serial=8999))
    assert reconciler.observe(1, replace(IDLE, clock_s=ORIGIN - 5, serial=700_000))
    assert reconciler.next_serial() == 700_001


def test_small_extension_waits_until_the_lease_runs_low_but_a_cut_is_sent_at_once():
    reconciler = seeing(gate=StartGate(5, ORIGIN + 1000))
    assert not reconciler.repairs(0, PlugOrder(WASHER, StartGate(5, 1010)))
    assert gate_end(*reconciler.repairs(900, PlugOrder(WASHER, StartGate(5, 1010)))) == 1010
    assert gate_end(*reconciler.repairs(0, PlugOrder(WASHER, StartGate(5, 990)))) == 990


def test_spent_gate_is_not_sent_again():
    assert not seeing(spent_gate_id=5).repairs(0, PlugOrder(WASHER, StartGate(5, 1000)))


def test_lease_that_ran_out_keeps_its_random_wait_but_one_that_was_cut_short_ends_now():
    reconciler = seeing(settings=PUMP, claim=Claim(Level.FLEET, False, ORIGIN + 100))
    assert not reconciler.repairs(110, PlugOrder(PUMP, claim=Claim(Level.FLEET, False, 100)))
    cut_short = PlugOrder(PUMP, claim=Claim(Level.FLEET, False, 10))
    assert commands(reconciler, 20, cut_short) == [(wire.GRIDFLOCK, wire.DROP_CLAIM)]


def test_nothing_is_asked_that_the_role_forbids():
    order = PlugOrder(PlugSettings(), StartGate(5, 100), Claim(Level.FLEET, False, 100))
    assert commands(seeing(), 0, order) == [(wire.GRIDFLOCK, wire.SET_SETTINGS)]
