"""The page's password, and the cookies that stand for it."""

import asyncio
import hashlib
import hmac
import secrets
import time

from gridflock_gateway.store.store import Store
from gridflock_runtime.errors import InputError

SHORTEST, LONGEST = 8, 200
SESSION_S = 90 * 86400
FREE_TRIES = 5
LONGEST_LOCKOUT_S = 300.0


class TooManyTries(Exception):
    pass


def _scrypt(password: str, salt: str) -> str:
    return hashlib.scrypt(password.encode(), salt=salt.encode(), n=2**14, r=8, p=1).hex()


class Password:
    def __init__(self, store: Store, token: str) -> None:
        self._store, self._token = store, token
        self._one_at_a_time = asyncio.Lock()
        self._failures = 0
        self._locked_until = 0.0

    @property
    def _stored(self) -> dict[str, str]:
        stored: dict[str, str] = self._store.get("home", "password", {})
        return stored

    @property
    def is_set(self) -> bool:
        return bool(self._stored)

    @property
    def setup_code(self) -> str:
        """Shown on the gateway itself, so that a neighbour cannot choose the first password."""
        return f"{int(self._sign('set-up')[:12], 16) % 10**8:08d}"

    async def set(self, password: str) -> None:
        """It ends every session."""
        if not SHORTEST <= len(password) <= LONGEST:
            raise InputError(f"a password needs {SHORTEST} to {LONGEST} characters.")
        salt = secrets.token_hex(16)
        digest = await asyncio.to_thread(_scrypt, password, salt)
        self._store.put("home", "password", {"salt": salt, "scrypt": digest})

    async def accepts(self, secret: str) -> bool:
        """The password or, until there is one, the set-up code."""
        async with self._one_at_a_time:
            if (wait_s := self._locked_until - time.monotonic()) > 0:
                raise TooManyTries(f"too many wrong tries. Try again in {wait_s + 1:.0f} s.")
            given, right = secret.replace(" ", ""), self.setup_code
            if stored := self._stored:
                given = await asyncio.to_thread(_scrypt, secret, stored["salt"])
                right = stored["scrypt"]
            if hmac.compare_digest(given.encode(), right.encode()):
                self._failures = 0
                return True
            self._failures += 1
            if self._failures >= FREE_TRIES:
                pause_s = 5.0 * 2 ** min(self._failures - FREE_TRIES, 10)
                self._locked_until = time.monotonic() + min(pause_s, LONGEST_LOCKOUT_S)
            return False

    def new_cookie(self) -> str:
        until = str(int(time.time()) + SESSION_S)
        return f"{until}.{self._sign(until + self._stored['scrypt'])}"

    def knows(self, cookie: str) -> bool:
        until, _, signature = cookie.partition(".")
        if not (self.is_set and cookie.isascii()):
            return False
        genuine = hmac.compare_digest(signature, self._sign(until + self._stored["scrypt"]))
        return genuine and int(until) > time.time()

    def _sign(self, text: str) -> str:
        return hmac.new(self._token.encode(), text.encode(), "sha256").hexdigest()
