import random

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from gridflock_controller.store import schema, zone_records
from gridflock_controller.store.database import Database, database_url
from gridflock_controller.store.leases import BEAT_S, Leases
from gridflock_controller.store.state import StoreUnavailable
from gridflock_runtime.errors import InputError


@pytest.fixture
def database(tmp_path):
    made = Database(database_url("c.db", tmp_path))
    made.migrate()
    yield made
    made.close()


def test_the_migrations_build_the_tables_that_the_code_uses(database):
    with database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_database_from_a_later_release_is_refused(database):
    with database.engine.begin() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(InputError, match="later release"):
        database.migrate()


def test_two_controllers_cannot_use_one_sqlite_file(database):
    database.lock()
    second = Database(database.url)
    with pytest.raises(InputError, match="another controller"):
        second.lock()
    second.close()


def test_history_is_averaged_by_step_and_forgotten_by_age(database):
    with database.engine.begin() as connection:
        points = [("a", 100.0 + t, float(t)) for t in (0, 4, 9, 10, 35)] + [("b", 100.0, 7.0)]
        zone_records.add_history(connection, "z", points)
        means = zone_records.read_history(connection, "z", "a", 100, 200, step_s=10)
        assert means == [(100, pytest.approx(13 / 3)), (110, 10), (130, 35)]
        assert zone_records.series_names(connection, "z") == ["a", "b"]
        zone_records.forget_history(connection, "z", before=105)
        assert zone_records.series_names(connection, "z") == ["a"]


class Driver:
    """A process's side of the leases, on a clock that the test holds."""

    def __init__(self, zones, clock):
        self.leases = Leases(zones, "url", shared=True, monotonic=lambda: clock[0])
        self.held, self.until, self.stalled_until = {}, 0.0, 0.0

    def renew(self, connection, able=True):
        turn = self.leases.renew(connection, self.held, able)
        self.held, self.until = turn.held, turn.held_until
        if len(self.held) > turn.share:
            del self.held[max(self.held)]


def test_two_never_drive_one_zone_and_none_is_left_for_ten_seconds(database):
    rng, clock, zones = random.Random(1), [0.0], ["a", "b", "c", "d"]
    drivers = [Driver(zones, clock) for _ in range(3)]
    last_driven, takeovers = dict.fromkeys(zones, 0.0), 0
    with database.engine.begin() as connection:
        for _ in range(240):
            now = clock[0] = clock[0] + BEAT_S
            if rng.random() < 0.2 and all(now > d.stalled_until + 3 for d in drivers):
                rng.choice(drivers).stalled_until = now + rng.uniform(1, 15)
            for driver in rng.sample(drivers, 3):
                if now >= driver.stalled_until:
                    driver.renew(connection)
                believed = [zone for d in drivers if now < d.until for zone in d.held]
                assert len(believed) == len(set(believed))
            for zone in (z for d in drivers if now >= d.stalled_until for z in d.held):
                takeovers += now - last_driven[zone] > 6
                last_driven[zone] = now
            assert now - min(last_driven.values()) <= 10
    assert takeovers >= 3


def test_a_driver_with_no_broker_hands_its_zones_over_unless_the_other_has_none_either(database):
    clock = [0.0]
    pair = [Driver(["a", "b"], clock), Driver(["a", "b"], clock)]

    def zones_after_three_seconds(*able):
        with database.engine.begin() as connection:
            for _ in range(6):
                clock[0] += BEAT_S
                for driver, has_broker in zip(pair, able, strict=True):
                    driver.renew(connection, has_broker)
        return [len(driver.held) for driver in pair]

    assert zones_after_three_seconds(True, True) == [1, 1]
    assert zones_after_three_seconds(False, True) == [0, 2]
    assert sum(zones_after_three_seconds(False, False)) == 2
    assert zones_after_three_seconds(True, True) == [1, 1]


def test_a_driver_that_has_lost_its_zone_can_write_nothing(database):
    clock = [0.0]
    old, new = Driver(["z"], clock), Driver(["z"], clock)
    with database.engine.begin() as connection:
        old.renew(connection)
        while not new.held:
            new.renew(connection)
            clock[0] += BEAT_S
        zone_records.write_documents(connection, "z", new.held["z"], {("s", "k"): "new"})
        with pytest.raises(StoreUnavailable):
            zone_records.write_documents(connection, "z", old.held["z"], {("s", "k"): "old"})
        assert zone_records.read_documents(connection, "z") == {("s", "k"): "new"}
