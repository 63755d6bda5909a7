"""MQTT topics. A home's name appears only under `home/`, which the controller never reads."""

from gridflock_runtime.names import checked_name

ROOT = "gridflock/1"


def level(name: str | None) -> str:
    """A name as a topic spells it. NATS takes a dot for a separator of its own."""
    return "+" if name is None else checked_name(name).replace(".", "~")


def name_in(topic_level: str) -> str:
    return topic_level.replace("~", ".")


def broadcasts(zone: str) -> str:
    """Controller to every home of a zone."""
    return f"{ROOT}/zone/{level(zone)}/down"


def answers(zone: str) -> str:
    """Controller to a zone's collectors, which pass each answer to the home that asked."""
    return f"{ROOT}/zone/{level(zone)}/answers"


def batches(zone: str | None) -> str:
    """Collectors to the controller. None subscribes to every zone."""
    return f"{ROOT}/zone/{level(zone)}/up"


def zone_input(zone: str, name: str) -> str:
    """A feed from outside, such as the grid operator's regulation signal, to the controller."""
    return f"{ROOT}/zone/{level(zone)}/in/{level(name)}"


def relay(collector: str) -> str:
    """Collectors to the one that removes the next layer of encryption."""
    return f"{ROOT}/relay/{level(collector)}"


def home_outbox(collector: str, home: str | None) -> str:
    """A home to its collector. None subscribes to every home of the collector."""
    return f"{ROOT}/home/{level(collector)}/{level(home)}/up"


def home_inbox(collector: str, home: str | None) -> str:
    """A collector to one of its homes."""
    return f"{ROOT}/home/{level(collector)}/{level(home)}/down"


def subject(topic: str) -> str:
    """The zone of a zone's topic, or the home of a home's topic."""
    return name_in(topic.rsplit("/", 2)[1])
