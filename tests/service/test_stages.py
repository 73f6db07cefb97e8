import pytest

from sink_controller.messaging.calendar import Calendar
from sink_controller.service.stages import ChangeTiming, ExtendPlans, JoinFacts, RoundTiming, StageMachine, StartRounds
from sink_controller.service.state import Progress, Stage

MINUTE_MS = 60_000
TIMING = RoundTiming(300_000, 4)
JOINING = Calendar(join_round_ms=MINUTE_MS)
RUNNING = JOINING.changed(0, *TIMING)
NOBODY, SOME = JoinFacts(False, False, False), JoinFacts(True, False, False)
JOINED, CONFIRMED = JoinFacts(True, True, False), JoinFacts(True, True, True)


def step(machine, time_ms, facts=CONFIRMED, calendar=JOINING, has_newcomer=False):
    machine.note_batch("S", time_ms, has_newcomer)
    return machine.decide(calendar.round_at(time_ms), calendar, facts)


def minutes_until_a_decision(machine, facts, newcomer_at=None):
    minutes = range(1, 99)
    return next(n for n in minutes if step(machine, n * MINUTE_MS, facts, has_newcomer=n == newcomer_at)) - 1


def test_a_fleet_that_joins_and_confirms_is_planned_for_and_then_started():
    machine = StageMachine(progress := Progress(), TIMING)
    assert (step(machine, MINUTE_MS, JOINED), progress.stage) == ([ExtendPlans(0, TIMING)], Stage.CONFIRMING)
    assert step(machine, 2 * MINUTE_MS, JOINED) == []
    (decision,) = step(machine, 3 * MINUTE_MS)
    assert (type(decision), progress.stage) == (StartRounds, Stage.RUNNING)
    assert decision.calendar.start_ms(0) == 10 * MINUTE_MS  # two rounds of notice, the sync that tells, and the wait


@pytest.mark.parametrize(("facts", "newcomer_at", "minutes"), [(SOME, None, 6), (SOME, 5, 10), (NOBODY, None, 25)])
def test_gathering_ends_when_no_more_nodes_come(facts, newcomer_at, minutes):
    assert minutes_until_a_decision(StageMachine(Progress(), TIMING), facts, newcomer_at) == minutes


def test_confirming_does_not_wait_for_ever():
    assert minutes_until_a_decision(StageMachine(Progress(Stage.CONFIRMING), TIMING), JOINED) == 6


def test_plans_are_extended_once_in_the_round_before_each_sync():
    machine = StageMachine(Progress(Stage.RUNNING), TIMING)
    rounds = (0, 1, 2, 2, 3, 4, 5, 6)  # Two sinks report round 2.
    decisions = [step(machine, RUNNING.start_ms(number), calendar=RUNNING) for number in rounds]
    assert decisions == [[], [], [ExtendPlans(4, TIMING)], [], [], [], [], [ExtendPlans(8, TIMING)]]


def test_after_the_time_has_gone_back_the_same_sync_is_planned_again():
    machine = StageMachine(Progress(Stage.RUNNING), TIMING)
    step(machine, RUNNING.start_ms(6), calendar=RUNNING)
    machine.rewind(RUNNING.start_ms(1), 1)
    assert step(machine, RUNNING.start_ms(2), calendar=RUNNING) == [ExtendPlans(4, TIMING)]


def test_another_round_length_starts_after_a_sync_and_is_decided_once():
    machine = StageMachine(Progress(Stage.RUNNING), RoundTiming(900_000, 2))
    (decision,) = step(machine, RUNNING.start_ms(0), calendar=RUNNING)
    era = decision.calendar.eras[-1]
    assert (type(decision), era.first_round, era.round_ms, era.sync_rounds) == (ChangeTiming, 5, 900_000, 2)
    steps = [step(machine, decision.calendar.start_ms(n), calendar=decision.calendar) for n in range(1, 5)]
    # Round 4 fills the five minutes to half past, and is planned for as any period is.
    assert steps == [[], [ExtendPlans(4, RoundTiming(300_000, 1))], [ExtendPlans(5, RoundTiming(900_000, 2))], []]


def test_a_run_is_closed_once_every_sink_has_closed_it_and_reopens_with_a_batch():
    machine, closed = StageMachine(progress := Progress(), TIMING), []
    for sink in "SST":
        machine.note_closing(sink, "ST")
        closed.append(progress.is_closed)
    machine.note_batch("S", MINUTE_MS, False)
    assert [*closed, progress.is_closed] == [False, False, True, False]
