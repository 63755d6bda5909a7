"""What is wrong in a zone now, in words that tell an operator the cause and the fix."""

from typing import Literal

from pydantic import BaseModel


class Alarm(BaseModel):
    #: A fixed word, such as "oversold", for metrics and programs.
    name: str
    severity: Literal["warning", "critical"] = "warning"
    message: str
    #: None if it is the whole zone's.
    service: str | None = None
