"""The names of zones, collectors, homes and tokens."""

import re

from gridflock_runtime.errors import InputError

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"


def is_name(text: str) -> bool:
    return re.fullmatch(NAME_PATTERN, text) is not None


def checked_name(name: str) -> str:
    """A zone's, collector's or home's name, which cannot act as a wildcard or add a level."""
    if not is_name(name):
        raise InputError(
            f"{name[:70]!r} is not a usable name. Use up to 64 letters, digits, '.', '-' or '_'."
        )
    return name
