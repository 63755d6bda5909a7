import sqlite3

import pytest

from gridflock_gateway.store.keeping import load_home, save_home
from gridflock_gateway.store.store import Store
from gridflock_runtime.errors import InputError
from tests.support.light_home import SteppedHome, start_signal


@pytest.fixture
def path(tmp_path):
    return tmp_path / "home.db"


def reloaded(path):
    home = SteppedHome()
    load_home(Store(path), home.logic, home.now)
    return home.logic


def stored_washer(path):
    home, store = SteppedHome(), Store(path)
    home.add_washer(100, name="Wäsche'; DROP TABLE documents;--", max_delay="90 min")
    home.run(120, start_signal(p=0, q=1))
    assert save_home(store, home.logic, home.now)
    store.close()
    return home


def test_choices_and_a_waiting_ticket_come_back(path):
    before, after = stored_washer(path), reloaded(path)
    assert after.plug("washer").choices == before.logic.plug("washer").choices
    assert after.plug("washer").settings.max_delay_s == 5400
    ticket = before.sent_of("ask")[0].ticket
    assert after.service("admission").save(before.now)["asking"] == {"washer": ticket}


def test_a_journal_keeps_its_latest_entries(path):
    store = Store(path)
    for number in range(25):
        store.append("sent", number, keep=10)
        if number % 4 == 0:
            store.commit()
    store.close()
    assert Store(path).journal("sent") == list(range(15, 25))


def test_a_damaged_file_is_kept_aside_and_the_household_told(path):
    stored_washer(path)
    damaged = path.read_bytes()[:1024] + b"\xff" * 2048
    path.write_bytes(damaged)
    store = Store(path)
    assert "damaged" in store.opening_notice
    assert path.with_name("home.db.damaged-1").read_bytes() == damaged
    store.put("home", "paused", True)
    assert store.commit()


def test_one_damaged_value_costs_only_itself(path):
    stored_washer(path)
    with sqlite3.connect(path) as database:
        database.execute("INSERT INTO documents VALUES ('choices', 'other', '{\"role\": 7')")
    home = reloaded(path)
    assert (home.plug("washer").choices.role, home.plug("other").choices.role) == (
        "deferrable",
        "metered",
    )
    assert "damaged" in home.house.notices["stored:plug other"]


def test_what_a_full_disk_refused_is_stored_once_there_is_room(path):
    store = Store(path)
    store.connection.execute("PRAGMA max_page_count = 1")
    store.put("home", "long", "x" * 10_000)
    assert not store.commit()
    assert "full" in store.failure
    store.connection.execute("PRAGMA max_page_count = 1000")
    assert store.commit() and store.failure is None
    assert Store(path).get("home", "long") == "x" * 10_000


def test_a_later_format_is_refused_untouched(path):
    Store(path).connection.execute("PRAGMA user_version = 999")
    with pytest.raises(InputError, match="later Gridflock"):
        Store(path)
