import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridflock_controller.openadr.events import FOREVER, Event, Span
from gridflock_controller.openadr.settings import OpenAdrSettings
from gridflock_controller.openadr.timeline import CAP, Piece, by_day, timeline
from gridflock_controller.openadr.v3.objects import Descriptor, EventObject, lay_out, spans_of
from gridflock_controller.settings import load_controller_settings
from gridflock_runtime.errors import InputError

DAY = 86_400
small = st.integers(1, 12)


@given(st.lists(st.tuples(st.none() | st.integers(0, 2), small, small, small), max_size=7))
def test_each_moment_has_the_lowest_cap_of_the_highest_priority(wishes):
    events = [
        Event(
            id=str(n),
            version="",
            priority=p,
            spans=[Span(kind="power", start=s, end=s + d, value=kw)],
        )
        for n, (p, s, d, kw) in enumerate(wishes)
    ]
    pieces = timeline(events, OpenAdrSettings()).get(CAP, [])
    for time in range(25):
        rivals = [(9 if p is None else p, kw) for p, s, d, kw in wishes if s <= time < s + d]
        expected = [min(rivals)[1]] if rivals else []
        assert [piece.value for piece in pieces if piece.start <= time < piece.end] == expected


def test_an_event_with_no_end_is_booked_a_day_at_a_time_up_to_the_horizon():
    days = by_day(Piece("a", CAP, 100, FOREVER, 5), now=9.5 * DAY, horizon=11 * DAY)
    assert [(d.start - 100, d.end - 100) for d in days] == [
        (9 * DAY, 10 * DAY),
        (10 * DAY, 11 * DAY),
    ]


def test_a_looping_event_with_several_values_in_an_interval_is_laid_out_around_now():
    made = "1971-01-01T00:00:00Z"
    event = EventObject.model_validate(
        {"id": "a", "programID": "p", "createdDateTime": made, "modificationDateTime": made}
        | {"duration": "P9999Y", "intervalPeriod": {"start": "0001-01-01", "duration": "P1D"}}
        | {"intervals": [{"id": 0, "payloads": [{"type": "PRICE", "values": [100, 300, 200]}]}]}
    )
    now = 20_000 * DAY
    spans = spans_of(lay_out(event, now), [Descriptor(payloadType="PRICE", units="MWH")])
    today = [((s.start - now) / 3600, s.value) for s in spans if now <= s.start < now + DAY]
    assert today == [(0, 0.1), (8, 0.3), (16, 0.2)]
    assert now + 7 * DAY <= spans[-1].end and len(spans) < 40


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('url = "http://vtn.invalid"', "line 2: url: would let anyone on the way send events"),
        ('url = "vtn"', "line 2: url: is not a usable address"),
        ('version = "2.0b"', "has no url"),
        ('url = "https://vtn.invalid"\nclient_id = "a"', "both client_id and client_secret"),
        ('url = "https://vtn.invalid"\nca_file = "absent.crt"', "TLS files cannot be used"),
        ('url = "https://vtn.invalid"\nlevels.1.cap = "500"', "line 3: cap: .* has no unit"),
    ],
)
def test_bad_settings_are_named_with_their_fix(tmp_path, table, message):
    (tmp_path / "c.toml").write_text(f"[zones.home.openadr]\n{table}\n")
    with pytest.raises(InputError, match=message):
        load_controller_settings(tmp_path / "c.toml")
