"""The controller's settings file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, ValidationInfo, create_model

from gridflock_controller.api_settings import ApiSettings
from gridflock_controller.registry import SERVICES
from gridflock_controller.store.database import database_url
from gridflock_runtime.errors import InputError
from gridflock_runtime.monitoring import MonitoringSettings
from gridflock_runtime.mqtt import BrokerSettings
from gridflock_runtime.settings import LocalPath, Name, Seconds, Settings, load_settings


def checked_timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'"{name[:60]}" is not a time zone. Write it like "Europe/Berlin".'
        ) from None
    return name


def _full_url(setting: str, info: ValidationInfo) -> str:
    folder: Path = (info.context or {}).get("folder", Path())
    return database_url(setting, folder.absolute()).render_as_string(hide_password=False)


class _Zone(Settings):
    timezone: Annotated[str, AfterValidator(checked_timezone)] = "UTC"


if TYPE_CHECKING:
    ZoneSettings = _Zone
else:
    _tables: dict[str, Any] = {
        service.name: (service.settings_model, Field(default={}, validate_default=True))
        for service in SERVICES
    }
    ZoneSettings = create_model("ZoneSettings", __base__=_Zone, **_tables)


class ControllerSettings(Settings):
    database: Annotated[str, AfterValidator(_full_url), Field(validate_default=True)] = (
        "controller.db"
    )
    keys: LocalPath = Path("keys")
    keep_history: Seconds = Field(default=400 * 86400.0, ge=86400)
    broker: BrokerSettings = BrokerSettings()
    api: ApiSettings = Field(default={}, validate_default=True)
    monitoring: MonitoringSettings = MonitoringSettings()
    zones: dict[Name, ZoneSettings] = Field(min_length=1, max_length=1000)


def load_controller_settings(path: Path) -> ControllerSettings:
    return load_settings(path, ControllerSettings)
