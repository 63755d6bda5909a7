"""API tokens and the audit log in the database. Only a token's hash is kept."""

import hashlib
import secrets
from typing import Literal

from pydantic import BaseModel
from sqlalchemy import Connection, delete, insert, select

from gridflock_controller.errors import Conflict, NotFound
from gridflock_controller.store.schema import audit, tokens

Role = Literal["viewer", "operator"]


class Holder(BaseModel):
    name: str
    role: Role


class AuditEntry(BaseModel):
    time: float
    who: str
    request: str
    body: str
    status: int


class NumberedEntry(AuditEntry):
    id: int


def new_token() -> str:
    return f"gf_{secrets.token_urlsafe(32)}"


def digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def add_token(connection: Connection, holder: Holder) -> str:
    if connection.scalar(select(tokens.c.name).where(tokens.c.name == holder.name)):
        raise Conflict(f"{holder.name} already has a token. Revoke it, or choose another name.")
    token = new_token()
    connection.execute(insert(tokens).values(**holder.model_dump(), digest=digest(token)))
    return token


def revoke_token(connection: Connection, name: str) -> None:
    if not connection.execute(delete(tokens).where(tokens.c.name == name)).rowcount:
        raise NotFound(f"there is no token for {name}. `gridflock token list` shows them.")


def holders(connection: Connection) -> dict[str, Holder]:
    """By digest."""
    rows = connection.execute(select(tokens).order_by(tokens.c.name))
    return {row.digest: Holder(name=row.name, role=row.role) for row in rows}


def add_audit_entry(connection: Connection, entry: AuditEntry) -> None:
    connection.execute(insert(audit).values(entry.model_dump()))


def read_audit(connection: Connection, before: int | None, limit: int) -> list[NumberedEntry]:
    newest = select(audit).order_by(audit.c.id.desc()).limit(limit)
    rows = connection.execute(newest if before is None else newest.where(audit.c.id < before))
    return [NumberedEntry(**row) for row in rows.mappings()]
