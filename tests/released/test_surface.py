"""What scripts, programs and other machines were written against is still there."""

import pytest

from tests.released import describe
from tests.released.compare import lost, newly_required, recorded


def test_every_command_takes_its_arguments_and_flags_with_their_defaults():
    released, today = recorded("commands"), describe.commands()
    assert lost(released, today) == []
    assert newly_required(released, today) == []


def test_every_message_and_tally_keeps_its_fields_and_needs_no_new_one():
    released, today = recorded("messages"), describe.messages()
    assert lost(released, today) == []
    assert newly_required(released, today) == []


def test_the_readers_and_the_api_clients_are_imported_and_called_as_before():
    released = recorded("names")
    today = describe.names(name for name in released if "." not in name.partition(":")[2])
    assert lost(released, today) == []
    assert newly_required(released, today) == []


@pytest.mark.parametrize(
    ("today", "found"),
    [
        ({"a": [{"b": 1, "new": 2}], "c": None, "new": 3}, []),
        ({"a": [{"b": 1}]}, ["/c is gone"]),
        ({"a": [{"b": 2}], "c": None}, ["/a/0/b was 1, is 2"]),
        ({"a": [], "c": None}, ["/a was [{'b': 1}], is []"]),
    ],
)
def test_the_comparison_allows_new_fields_and_nothing_else(today, found):
    assert lost({"a": [{"b": 1}], "c": None}, today) == found
