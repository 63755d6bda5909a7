"""The refusals that the API answers with a status of their own."""

from gridflock_runtime.errors import InputError


class NotFound(InputError):
    """The API answers 404. Any other `InputError` is answered with 422."""


class Conflict(InputError):
    """The request is well formed, but clashes with what is already promised: 409."""
