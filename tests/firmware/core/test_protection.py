from gridflock_plug.core.protection import OverloadDetector, StuckRelayDetector


def trips(readings):
    detector = OverloadDetector(16)
    return [now for now, amperes in readings if detector.measure(now, amperes)]


def test_overload_trips_after_ten_seconds_and_as_long_again_after_a_reset():
    assert trips((now, 16.1) for now in range(100, 125)) == [110, 121]


def test_rated_current_inrushes_and_two_wild_readings_do_not_trip():
    assert trips((now, 16) for now in range(60)) == []
    assert trips((now, 60 if now % 11 else 5) for now in range(60)) == []
    assert trips([(0, 60), (60, 60), (61, 5)]) == []


def knocks(detector, times, closed=False, watts=900):
    return [now for now in times if detector.measure(now, closed, watts)]


def test_relay_that_passes_power_while_open_is_knocked_three_times_and_called_stuck():
    detector = StuckRelayDetector()
    assert (knocks(detector, range(100, 160)), detector.stuck) == ([105, 111, 117], True)


def test_leak_settling_meter_and_closed_relay_are_no_stuck_relay():
    for times, closed, watts in [
        (range(60), False, 9),
        (range(60), True, 900),
        ([0, 0, 1, 2, 3, 4, 4], False, 900),
        ([0, 10, 20, 30], False, 900),
    ]:
        detector = StuckRelayDetector()
        assert (knocks(detector, times, closed, watts), detector.stuck) == ([], False)


def test_relay_is_stuck_until_power_is_seen_to_stop_as_it_opens():
    detector = StuckRelayDetector()
    knocks(detector, range(60))
    for closed, watts in [(False, 0), (True, 0), (False, 0), (True, 900), (True, 900)]:
        detector.measure(60, closed, watts)
        assert detector.stuck
    detector.measure(61, False, 0)
    assert not detector.stuck
    assert len(knocks(detector, range(100, 160))) == 3


def test_relay_that_a_knock_frees_is_not_stuck():
    detector = StuckRelayDetector()
    assert knocks(detector, range(6)) == [5]
    detector.measure(6, False, 0)
    assert not detector.stuck
