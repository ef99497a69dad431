import pytest

from streamdmo.control.pacer import OWED_STEPS, Action, Pacer, State


@pytest.fixture
def pacer():
    pacer = Pacer(publish_rate=50, watch_interval=1)
    pacer.changed(0)
    pacer.published(0)
    return pacer


def simulate(pacer, seconds, news=False):
    """The times of each action, when a step takes 0.1 ms and the search never converges."""
    times = {action: [] for action in Action}
    for tick in range(int(seconds * 10_000)):
        now = tick / 10_000
        times[action := pacer.next(now, news)].append(now)
        if action is Action.WORK:
            pacer.worked(now, converged=False)
        if action is Action.TAKE:
            pacer.changed(now, events=50)
        if action in (Action.TAKE, Action.PUBLISH):
            pacer.published(now)
    return times


def test_improvements_come_quickly_at_first_and_then_at_the_rate(pacer):
    times = simulate(pacer, 2)[Action.PUBLISH]
    assert times[3] < 0.01
    assert 100 <= len(times) <= 106


def test_the_last_improvement_is_published_whatever_the_rate(pacer):
    simulate(pacer, 1)
    pacer.published(1)
    pacer.worked(1, converged=True)
    assert pacer.next(1, news=False) is Action.PUBLISH


def test_a_converged_search_rests_and_watches_at_the_interval(pacer):
    pacer.worked(0, converged=True)
    pacer.published(0)
    assert [pacer.next(now, news=False) for now in (0.1, 0.99, 1.0)] == [Action.REST, Action.REST, Action.WATCH]
    assert pacer.next(0.5, news=True) is Action.TAKE


def test_in_a_flood_fronts_flow_and_each_change_gets_its_steps(pacer):
    times = simulate(pacer, 1, news=True)
    assert 30 <= len(times[Action.TAKE]) <= 35
    assert len(times[Action.WORK]) == OWED_STEPS * (len(times[Action.TAKE]) + 1)


def test_a_failing_model_is_retried_less_and_less_often(pacer):
    pacer.failed(10, failures=3)
    assert pacer.state(feasible=True, stale=False) is State.FAILING
    assert [pacer.next(now, news=False) for now in (13.9, 14)] == [Action.REST, Action.RETRY]
    assert pacer.next(10, news=True) is Action.TAKE


def test_changes_that_overtake_every_step_still_leave_some_steps_to_finish(pacer):
    finished = 0
    for second in range(1, 101):
        if pacer.next(second, news=True) is Action.TAKE:
            pacer.changed(second)
            pacer.published(second)
        elif pacer.may_give_up:
            pacer.superseded()
        else:
            finished += 1
            pacer.worked(second, converged=False)
            pacer.published(second)
    assert finished == 10 * OWED_STEPS
