"""The table [zones.ZONE.openadr] of the controller's settings."""

import ssl
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from gridflock_runtime.errors import InputError
from gridflock_runtime.serving import is_loopback
from gridflock_runtime.settings import LocalPath, Name, Seconds, Settings, Watts


def checked_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.hostname and parts.port != 0 and not (parts.fragment or parts.username)
    except ValueError:
        usable = False
    if not usable or not url.isprintable() or parts.scheme not in ("http", "https"):
        raise InputError('is not a usable address. Write it like "https://vtn.example.org/oadr".')
    if parts.scheme == "http" and not is_loopback(parts.hostname or ""):
        raise InputError("would let anyone on the way send events. Use https://.")
    return url


Url = Annotated[str, AfterValidator(checked_url)]
Text = Annotated[str, Field(pattern=r"^[^\x00-\x1f]{1,128}$")]


class Level(Settings):
    """What one level of a SIMPLE signal stands for."""

    cap: Watts | None = Field(default=None, ge=1, le=1e11)
    #: For each home, by contract group.
    limits: dict[Name, Annotated[Watts, Field(ge=0)]] = Field(default={})


class OpenAdrSettings(Settings):
    #: With none, the zone is no VEN.
    url: Url | None = None
    version: Literal["2.0b", "3.1"] = "3.1"
    #: By default, the zone's name.
    ven_name: Text | None = None
    #: A 2.0b server may ask for a shorter wait.
    poll: Seconds = Field(default=30.0, ge=0.05, le=3600)
    #: A program's name in 3.1, a market context in 2.0b. By default, all.
    program: Text | None = None
    #: The utility's names for the whole zone, and for the homes of each contract group.
    targets: list[Text] = Field(default=[], max_length=50)
    group_targets: dict[Text, Name] = Field(default={}, max_length=100)
    levels: dict[Literal["1", "2", "3"], Level] = Field(default={})
    #: Whether the zone is planned by the utility's prices.
    prices: bool = False
    epsilon: float = Field(default=0.1, ge=1e-6, le=0.5)
    client_id: str | None = Field(default=None, min_length=1, max_length=4096)
    client_secret: SecretStr | None = Field(default=None, min_length=1, max_length=4096)
    #: By default, the one that the server names.
    token_url: Url | None = None
    ca_file: LocalPath | None = None
    cert_file: LocalPath | None = None
    key_file: LocalPath | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.url is None and self.model_fields_set:
            raise InputError("has no url. Add the address of the utility's server.")
        if (self.client_id is None) != (self.client_secret is None):
            raise InputError("give both client_id and client_secret, or neither.")
        if self.version == "2.0b" and self.client_id:
            raise InputError("2.0b has no client_id. Give cert_file and key_file instead.")
        if self.ca_file or self.cert_file:
            self.tls()
        return self

    def tls(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if self.cert_file is not None:
                context.load_cert_chain(self.cert_file, self.key_file, lambda: "")
        except OSError as error:
            raise InputError(
                f"the TLS files cannot be used: {error}. Check ca_file, cert_file and key_file."
            ) from None
        return context
