"""Moves a home's choices and state into the store, and back after a restart."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from gridflock_gateway.home.home import Home
from gridflock_gateway.loads.choices import PlugChoices
from gridflock_gateway.loads.load import Now
from gridflock_gateway.store.store import Store
from gridflock_runtime.settings import check_settings

log = logging.getLogger(__name__)


def load_home(store: Store, home: Home, now: Now) -> None:
    @contextmanager
    def salvaging(what: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, LookupError, TypeError, AttributeError, sqlite3.Error) as error:
            log.error("what was stored of %s cannot be read: %r", what, error)
            home.house.notices[f"stored:{what}"] = (
                f"What was stored of {what} is damaged, and is back to its defaults. "
                "Check its settings, or restore a backup."
            )

    with salvaging("the home"):
        home.pause(bool(store.get("home", "paused", False)))
        home.house.notices |= store.get("home", "notices", {})
    for plug_id in store.names("choices"):
        home.add_plug(plug_id, PlugChoices())
        with salvaging(f"plug {plug_id}"):
            plug = home.add_plug(
                plug_id, check_settings(store.get("choices", plug_id), PlugChoices)
            )
            plug.restore(store.get("plug", plug_id, {}), now)
    for name, service in home.services.items():
        with salvaging(f"the {name} service"):
            home.set_options(name, store.get("options", name, {}))
            journal = store.journal(name) if service.rereads_journal else []
            service.restore(store.get("service", name, {}), journal, now)
    for name, device in home.house.devices.items():
        with salvaging(name):
            device.restore(store.get("device", name, {}), now)
    home.unsaved_plugs.clear()
    home.unsaved_options.clear()


def has_urgent_changes(home: Home) -> bool:
    services = home.services.values()
    return (
        bool(home.unsaved_plugs or home.unsaved_options)
        or any(load.changed for load in home.house.loads)
        or any(service.changed or service.journal for service in services)
    )


def save_home(store: Store, home: Home, now: Now, everything: bool = False) -> bool:
    """False if the disk would not take it."""
    for plug_id in home.unsaved_plugs:
        if plug := home.house.plugs.get(plug_id):
            store.put("choices", plug_id, plug.choices.model_dump(mode="json", exclude_unset=True))
            plug.changed = True
        else:
            store.delete("choices", plug_id)
            store.delete("plug", plug_id)
    for kind, loads in (("plug", home.house.plugs), ("device", home.house.devices)):
        for key, load in loads.items():
            if load.changed or everything:
                store.put(kind, key, load.save(now))
                load.changed = False
    for name in set(store.names("device")) - home.house.devices.keys():
        store.delete("device", name)
    for name in home.unsaved_options:
        options = home.services[name].options
        store.put("options", name, options.model_dump(mode="json", exclude_defaults=True))
    home.unsaved_plugs.clear()
    home.unsaved_options.clear()
    for name, service in home.services.items():
        if service.changed or everything:
            store.put("service", name, service.save(now))
        for entry in service.journal:
            store.append(name, entry, service.journal_rows)
        service.changed = False
        service.journal.clear()
    store.put("home", "paused", home.house.paused)
    # Services raise their own notices again; these two kinds have no other source.
    lasting = {k: v for k, v in home.house.notices.items() if k.startswith(("resume:", "stored:"))}
    store.put("home", "notices", lasting)
    return store.commit()
