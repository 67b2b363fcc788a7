"""What a method is: a function that proposes services to a `BilevelProblem`, and gets their scores.

The evaluator is that problem, and the protocol names the part of it that is promised to users.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import pandas as pd

from bilevel.evaluation.records import Evaluation
from bilevel.evaluation.services import Frequencies
from bilevel.settings import Settings
from ebusdata.city import City
from ebusdata.exchange import Response


class BilevelProblem(Protocol):
    """What a method is called with. Every simulator run that it makes is counted, stored and scored alike.

    Today's service has been run already. When the method returns, the best service that it evaluated is
    repaired if need be, polished and made into the run. A method may return None, or why it stopped:
    "converged", "cycled", "stalled" or "max_runs". To resume, it must depend on nothing but this problem.

    Attributes
    ----------
    city : City
        The rows of every `(routes, 24)` array are its `route_ids`.
    settings : object
        Every setting in force, by section. Seed random numbers with ``settings.solve.seed``.
    today, best : Evaluation
        Of today's service, and of the best so far, which may still need a repair.
    evaluations : list of Evaluation
        One for each simulator run so far.
    runs_left : int
        Simulator runs that the method may still make.
    """

    @property
    def city(self) -> City: ...
    @property
    def settings(self) -> Settings: ...
    @property
    def today(self) -> Evaluation: ...
    @property
    def best(self) -> Evaluation: ...
    @property
    def evaluations(self) -> Sequence[Evaluation]: ...
    @property
    def runs_left(self) -> int: ...

    def evaluate(self, service: Frequencies, start: Evaluation | None = None) -> Evaluation:
        """Simulate a service, find the cheapest stations, fleets and charging for it, and score that plan.

        A service that was evaluated before is free. Asking for a new one with no run left ends the method.

        Parameters
        ----------
        service : numpy.ndarray, DataFrame or Service
            `(routes, 24)` departures, or the table `route_id,hour,frequency` for every hour with buses.
        start : Evaluation, optional
            The search for stations starts from its plan. By default `best`.

        Returns
        -------
        Evaluation

        Raises
        ------
        InputError
            If no plan may have these frequencies. `nearest` gives some that it may.
        """

    def evaluate_all(
        self, services: Sequence[Frequencies], start: Evaluation | None = None
    ) -> list[Evaluation]:
        """The same for a batch, which `solve` simulates side by side if it has workers.

        Parameters
        ----------
        services : list
            Each as in `evaluate`. If there are more than `runs_left`, the first are run and the method ends.
        start : Evaluation, optional
            As in `evaluate`.

        Returns
        -------
        list of Evaluation
            In the same order.
        """

    def nearest(self, service: Frequencies) -> np.ndarray:
        """The nearest frequencies that a plan may have. It takes no simulator run.

        Parameters
        ----------
        service : numpy.ndarray, DataFrame or Service
            As in `evaluate`, with any finite frequencies.

        Returns
        -------
        numpy.ndarray
            Whole, within the limits and the service standards, in today's hours of service, and the highest
            along each line.
        """

    def best_response(self, response: Response | pd.DataFrame, start: Evaluation | None = None) -> np.ndarray:
        """Solve the upper level for a demand that is held constant. It takes no simulator run.

        Parameters
        ----------
        response : Response or DataFrame
            An evaluation's, or a forecast: the rows of ``demand.csv``, as a surrogate predicts them.
        start : Evaluation, optional
            The search starts from its plan. By default `best`.

        Returns
        -------
        numpy.ndarray
            The frequencies of the cheapest plan within the standards, with waiting counted as a cost.
            Evaluating them starts from that plan.

        Raises
        ------
        InfeasibleError
            If no plan serves that demand.
        """


Method = Callable[[BilevelProblem], str | None]
