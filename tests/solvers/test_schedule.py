from threefold.solvers.stepping import Schedule


def test_steps_land_on_stops_and_on_the_end():
    assert list(Schedule(0.45, 0.1, [0.25, 0.3, 7]).after(0)) == [0.1, 0.2, 0.25, 0.3, 0.4, 0.45]


def test_rounding_adds_no_step_and_a_longer_run_has_the_same_times():
    short, long = (list(Schedule(end, 0.01).after(0)) for end in (0.07, 30))
    assert len(short) == 7
    assert len(long) == 3000
    assert long[:7] == short


def test_a_step_longer_than_the_run_is_cut():
    assert list(Schedule(1, 1e9).after(0)) == [1]
