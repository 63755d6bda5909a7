from gridflock_controller.services.cap.policy.terms import Decision
from gridflock_controller.services.cap.tickets import Patience, TicketBook
from gridflock_controller.store.state import Journal, State
from gridflock_protocol.cap.messages import TicketUpdate
from tests.support.wire import new_ask

PATIENCE = Patience(silence_s=600, cycle_s=7200)


def granting(washers):
    return Decision(60, 1.0, {}, {"washer": washers}, 0.0, 0.0, 1.0)


def book(journal=None, max_waiting=100, grants=0, now=0):
    made = TicketBook(State(journal or Journal({}), "admission"), max_waiting, now)
    if journal is None or not journal.documents:
        made.begin_slot(granting(grants), now, PATIENCE)
    return made


def update(ask, state):
    return TicketUpdate(ticket=ask.ticket, state=state)


def test_asks_are_granted_at_once_up_to_the_slots_number_and_a_repeat_takes_no_more():
    tickets = book(grants=2)
    first, second, third = new_ask(), new_ask(), new_ask()
    answers = [tickets.ask(ask, 1) for ask in (first, first, second, third, third, first)]
    assert answers == ["granted", "granted", "granted", None, None, "granted"]
    counts = tickets.end_slot(60, PATIENCE)
    assert vars(counts) == {
        "asked": {"washer": 3},
        "started": {"washer": 2},
        "waiting": {"washer": 1},
        "running": {"washer": 2},
    }


def test_the_queue_is_granted_by_earliest_deadline_within_each_class():
    tickets = book()
    asks = [new_ask(can_wait_s=s) for s in (7200, 900, 3600)] + [new_ask("dryer", 0)]
    for ask in asks:
        tickets.ask(ask, 0)
    granted = tickets.begin_slot(granting(2), 60, PATIENCE)
    assert granted == [asks[1].ticket, asks[2].ticket]


def test_a_silent_ticket_wastes_no_grant_and_keeps_its_place():
    tickets, silent, heard = book(), new_ask(can_wait_s=1800), new_ask()
    tickets.ask(silent, 0)
    tickets.ask(heard, 700)
    assert tickets.begin_slot(granting(1), 720, PATIENCE) == [heard.ticket]
    tickets.update(update(silent, "started"), 1800)
    assert tickets.end_slot(1860, PATIENCE).running == {"washer": 2}


def test_tickets_that_are_never_given_back_expire():
    tickets = book(grants=1)
    tickets.ask(new_ask(), 0)
    tickets.ask(new_ask(can_wait_s=900), 0)
    tickets.end_slot(4000, PATIENCE)
    assert (tickets.waiting, tickets.running) == (1, 1)
    tickets.end_slot(7201, PATIENCE)
    assert (tickets.waiting, tickets.running, tickets.expired) == (0, 0, 2)


def test_an_ask_that_arrives_after_its_return_does_not_come_back_to_life():
    tickets, ask = book(grants=5), new_ask()
    tickets.update(update(ask, "returned"), 0)
    assert (tickets.ask(ask, 1), tickets.running) == ("refused", 0)


def test_a_full_queue_refuses_and_counts_each_start_once():
    tickets, late = book(max_waiting=1), new_ask()
    assert [tickets.ask(ask, 0) for ask in (new_ask(), late, late)] == [None, "refused", "refused"]
    assert tickets.end_slot(60, PATIENCE).asked == {"washer": 2}


def test_a_restart_keeps_the_counts_and_what_is_left_of_the_grants():
    journal = Journal({})
    before = book(journal, grants=2)
    before.ask(new_ask(), 0)
    before.store()
    after = book(Journal(journal.documents), now=10)
    assert [after.ask(new_ask(), 20) for _ in range(2)] == ["granted", None]
    assert after.end_slot(60, PATIENCE).started == {"washer": 2}
