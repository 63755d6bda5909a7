"""How a command finds a running controller and one of its zones, and reads that zone's time."""

import os
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from gridflock_controller.api_settings import load_api_settings
from gridflock_controller.client import ApiClient
from gridflock_runtime.errors import InputError
from gridflock_runtime.units import parse_window_s
from gridflock_tools.commands._servers import CONTROLLER_CONFIG, ControllerConfig, ZoneOption

DayOption = Annotated[datetime | None, "By default, the first day on which it has not ended."]
ForceFlag = Annotated[bool, "Even over other promises."]
PastFlag = Annotated[bool, "--all", "Ended and cancelled ones too."]


@dataclass
class Controller:
    config: ControllerConfig = CONTROLLER_CONFIG
    url: Annotated[
        str | None,
        "$GRIDFLOCK_URL",
        "A controller on another machine. Its token is read from GRIDFLOCK_TOKEN.",
    ] = None

    @cached_property
    def api(self) -> ApiClient:
        token = os.environ.get("GRIDFLOCK_TOKEN")
        if self.url is None:
            api = load_api_settings(self.config)
            return ApiClient(api.address, token or api.read_token(), api.ca_file)
        if token is None:
            raise InputError("--url needs a token. Put it in GRIDFLOCK_TOKEN.")
        ca_file = os.environ.get("GRIDFLOCK_CA_FILE")
        return ApiClient(self.url, token, Path(ca_file) if ca_file else None)


@dataclass
class Zone(Controller):
    zone: ZoneOption = None

    @cached_property
    def path(self) -> str:
        return self.api.zone_path(self.zone)

    @cached_property
    def about(self) -> Any:
        return self.api.get(self.path)

    @property
    def now(self) -> datetime:
        """By the controller's clock."""
        return self.local(self.about["time"])

    def local(self, moment: str) -> datetime:
        return datetime.fromisoformat(moment).astimezone(ZoneInfo(self.about["timezone"]))

    def clock(self, moment: str) -> str:
        return f"{self.local(moment):%Y-%m-%d %H:%M}"

    def window(self, window: str, day: datetime | None) -> dict[str, str]:
        """`start` and `end` for a request's body."""
        now = self.now
        offsets = [timedelta(seconds=seconds) for seconds in parse_window_s(window)]
        days = [day.date()] if day else [now.date() + timedelta(days=n) for n in (-1, 0, 1)]
        for date in days:
            start, end = (datetime.combine(date, time(), now.tzinfo) + offset for offset in offsets)
            if end.timestamp() > now.timestamp():
                break
        return {"start": start.isoformat(), "end": end.isoformat()}
