import base64
import json

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from gridflock_protocol.cap.messages import StartSignal
from gridflock_protocol.signing import Signer, Verifier
from gridflock_runtime.drops import Dropped

KEY = Ed25519PrivateKey.from_private_bytes(bytes(range(32)))
SIGNAL = StartSignal(slot_s=60, ask_probability=0.1, start_probability={"washer": 0.5})


def verifier(**options):
    return Verifier("north", [KEY.public_key()], [StartSignal], **options)


def sealed(at=1000, lease_s=180, zone="north", key=KEY):
    return Signer(key).seal(zone, SIGNAL, at, lease_s)


def signed_by_hand(**body):
    envelope = {"zone": "north", "kind": "start_signal", "issued_at": 1000, "lease_s": 180}
    text = json.dumps({**envelope, "body": SIGNAL.model_dump() | body}).encode()
    return base64.b64encode(KEY.sign(text)) + b" " + text


def test_the_documented_format_opens_and_later_fields_are_ignored():
    received = verifier().open(signed_by_hand(new_field=1), now=1030)
    assert (received.body, received.lease_s) == (SIGNAL, 150)


def test_neither_a_slow_clock_nor_the_controller_can_stretch_a_lease():
    assert verifier().open(sealed(), now=900).lease_s == 180
    assert verifier().open(sealed(lease_s=10**6), now=1000).lease_s == 3600


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (sealed(key=Ed25519PrivateKey.generate()), "bad_signature"),
        (sealed().replace(b"0.5}", b"0.0}"), "bad_signature"),
        (sealed(zone="south"), "wrong_zone"),
        (sealed(at=700), "expired"),
        (sealed(at=5000), "from_the_future"),
        (signed_by_hand(ask_probability=2), "malformed"),
        (signed_by_hand(slot_s=float("nan")), "malformed"),
        (b"{}", "malformed"),
        (b"x" * 300_000, "oversized"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_broadcast_is_dropped_and_does_not_block_a_good_one(payload, cause):
    home = verifier()
    with pytest.raises(Dropped) as dropped:
        home.open(payload, now=1000)
    assert dropped.value.cause == cause
    assert home.open(sealed(), now=1000).body == SIGNAL


def test_a_replay_is_dropped_even_after_a_restart():
    home = verifier()
    home.open(sealed(), now=1000)
    with pytest.raises(Dropped, match="replayed"):
        verifier(newest=home.newest).open(sealed(), now=1000)


@given(st.integers(0, len(sealed()) - 1), st.integers(1, 255))
def test_no_changed_byte_changes_what_is_believed(place, change):
    payload = bytearray(sealed())
    payload[place] ^= change
    try:
        body = verifier().open(bytes(payload), now=1000).body
    except Dropped:
        return
    # Base64 has spare bits in its last character.
    assert body == SIGNAL and place < 88
