"""The one error that a user is meant to read."""

from os import PathLike


class InputError(ValueError):
    """Bad input. The message gives the cause and the fix; commands print it and exit with 2."""

    def __init__(
        self, message: str, *, file: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        place = " ".join(filter(None, [str(file or ""), f"line {line}" if line else ""]))
        super().__init__(f"{place}: {message}" if place else message)
