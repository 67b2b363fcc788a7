"""NSGA-II, on a problem whose front is known: both objectives are best where the second parameter is
least."""

import numpy as np
from optuna.trial import create_trial

from experiments.studies.config import read_config
from experiments.studies.sampling import choose


def test_later_generations_inherit_from_the_front():
    config, trials = read_config("front"), []
    distributions = {each.name: each.distribution for each in config.space}
    for _ in range(56):
        budget, change = (params := choose(config.design, config.space, trials)).values()
        trials.append(
            create_trial(
                params=params, distributions=distributions, values=[budget + change, budget - change]
            )
        )
    change = [each.params["planning.max_change"] for each in trials]
    inherited = [value for at, value in enumerate(change) if at >= 24 and value in change[:at]]
    assert len(inherited) > 5
    assert np.mean(inherited) < 1.9  # random draws average 2.25
    assert choose(config.design, config.space, trials[:30]) == trials[30].params
