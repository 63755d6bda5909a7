"""Programs that use the readers or the API clients catch `InputError` from here."""

from gridflock_runtime.errors import InputError

__all__ = ["InputError"]
