from threefold.solvers.driver.schedule import Schedule


def times(end, step, stops=()):
    return list(Schedule(end, [(0, step)], stops).after(0))


def test_steps_land_on_stops_and_on_the_end():
    assert times(0.45, 0.1, [1e-9, 0.25, 0.3, 7]) == [1e-9, 0.1, 0.2, 0.25, 0.3, 0.4, 0.45]


def test_rounding_adds_no_step_and_a_longer_run_has_the_same_times():
    short, long = times(0.07, 0.01), times(30, 0.01)
    assert len(short) == 7
    assert len(long) == 3000
    assert long[:7] == short


def test_a_step_longer_than_the_run_is_cut():
    assert times(1, 1e9) == [1]


def test_each_piece_has_its_own_step():
    schedule = Schedule(2500, [(0, 1e-6), (2.5e-6, 1000)])
    assert list(schedule.after(0)) == [1e-6, 2e-6, 2.5e-6, 1000.0000025, 2000.0000025, 2500]
