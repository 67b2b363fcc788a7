import numpy as np
from optuna.trial import create_trial

from experiments.optuna_logging import quiet_optuna
from experiments.studies.design import Design
from experiments.studies.sampling import Pruning, choose
from experiments.studies.space import parse_space

PRICE = "planning.bus_cost"
RANGE = {"low": 0, "high": 100}


def drawn(count, values=RANGE, score=lambda number, price: (price - 30) ** 2, **design):
    space, trials = parse_space({PRICE: values}, {}, "test"), []
    with quiet_optuna():
        for number in range(count):
            params = choose(Design(name="test", **design), space, trials)
            distributions = {PRICE: space[0].distribution}
            trials.append(
                create_trial(params=params, distributions=distributions, value=score(number, params[PRICE]))
            )
    return [trial.params[PRICE] for trial in trials]


def test_the_seed_decides_the_trials():
    assert drawn(12, seed=1) == drawn(12, seed=1) != drawn(12, seed=2)


def test_tpe_closes_in_on_the_optimum_and_random_does_not():
    tpe, random = (
        np.median(np.abs(np.array(drawn(50, sampler=name)[25:]) - 30)) for name in ("tpe", "random")
    )
    assert tpe < random / 2


def test_a_trial_knows_nothing_of_those_that_may_run_beside_it():
    plain = drawn(20, parallel=3)
    lucky = drawn(20, parallel=3, score=lambda number, price: -1 if number == 8 else (price - 30) ** 2)
    assert plain[:11] == lucky[:11] and plain != lucky


def test_no_choice_is_tried_twice_while_others_are_left():
    assert sorted(drawn(6, values=[10, 20, 30, 40, 50, 60], startup_trials=1)) == [10, 20, 30, 40, 50, 60]


def test_pruning_waits_for_its_warm_up_and_then_cuts_what_trails_the_median():
    design = Design(name="test", pruner="median", startup_trials=3, warmup_runs=3)
    rivals = [{2: 5.0, 3: 1.0}, {2: 2.0}, {2: 5.0, 3: 5.0, 4: 0.0}]
    should_prune = Pruning(design, rivals)
    assert not should_prune({2: 9.0})
    assert should_prune({2: 9.0, 3: 2.1}) and not should_prune({2: 9.0, 3: 2.0})
    assert not Pruning(design, rivals[:2])({2: 9.0, 3: 9.0})
