"""The table [api] of the controller's settings, which the operator's commands read too."""

from pathlib import Path
from typing import Self

from pydantic import ConfigDict, Field, model_validator

from gridflock_runtime.serving import read_token, require_tls_beyond_loopback
from gridflock_runtime.settings import LocalPath, Port, Settings, load_settings


class ApiSettings(Settings):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: Port = 8700
    #: Holds the first operator's token.
    token_file: LocalPath = Path("operator.token")
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None
    #: What commands and other controllers check this one's certificate against.
    ca_file: LocalPath | None = None
    #: Where they reach it, if that is not `host` and `port`.
    url: str | None = Field(default=None, pattern=r"^https?://[^/\s]+$")
    #: For each token. Ten seconds' worth may come at once.
    reads_per_s: float = Field(default=50, ge=0.1)
    changes_per_s: float = Field(default=5, ge=0.1)

    @model_validator(mode="after")
    def _tokens_stay_secret(self) -> Self:
        require_tls_beyond_loopback(self.host, self.cert_file, self.key_file)
        return self

    @property
    def address(self) -> str:
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        scheme = "http" if self.cert_file is None else "https"
        return self.url or f"{scheme}://{f'[{host}]' if ':' in host else host}:{self.port}"

    def read_token(self) -> str:
        return read_token(self.token_file)


class _OnlyApi(Settings):
    model_config = ConfigDict(extra="ignore")

    api: ApiSettings = Field(default={}, validate_default=True)


def load_api_settings(path: Path) -> ApiSettings:
    """Leaves the rest unchecked, which would take importing every service."""
    return load_settings(path, _OnlyApi).api
