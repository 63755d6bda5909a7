"""A household's proof of breaches, which anyone with the operator's public key can check."""

from typing import Literal

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
from pydantic import BaseModel, Field, ValidationError

from gridflock_protocol.limit.curve import parse_curve
from gridflock_protocol.limit.ledger import Breach, Ledger, SignedNotice
from gridflock_protocol.limit.messages import LimitNotice
from gridflock_protocol.signing import open_envelope
from gridflock_runtime.drops import Dropped


class Evidence(BaseModel):
    """It names a zone and a contract group, and says nothing of what the home used."""

    version: Literal[1] = 1
    breaches: list[Breach] = Field(max_length=100)


class Verdict(BaseModel):
    kind: str
    proven: bool
    #: When the notices show the breach, whatever time was claimed.
    time: float | None = None
    remark: str = ""


def verify(claim: Breach, key: Ed25519PublicKey) -> Verdict:
    curve, notices, addressed = parse_curve(claim.curve), [], set()
    try:
        for text in claim.evidence:
            envelope, _ = open_envelope(text.encode(), [key])
            notice = LimitNotice.model_validate(envelope.body)
            notices.append(SignedNotice(notice, envelope.issued_at, text))
            addressed.add(f"group {notice.group} in zone {envelope.zone}")
    except (Dropped, ValidationError):
        return Verdict(kind=claim.kind, proven=False, remark="a notice is not signed by this key")
    if len(addressed) != 1:
        return Verdict(kind=claim.kind, proven=False, remark="the notices are not of one group")
    ledger, remark = Ledger(curve), addressed.pop()
    for signed in sorted(notices, key=lambda signed: signed.issued_at):
        ledger.add(signed)
    if claim.kind == "curve" and any(signed.notice.curve != curve for signed in notices):
        remark += f"; judged by the household's curve {curve}, which the operator did not sign"
    for breach in ledger.judge(changed=True):
        if breach.kind == claim.kind:
            return Verdict(kind=claim.kind, proven=True, time=breach.time, remark=remark)
    return Verdict(kind=claim.kind, proven=False, remark="the notices show no such breach")
