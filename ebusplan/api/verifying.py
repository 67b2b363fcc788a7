"""Checking a result."""

from pathlib import Path

from bilevel.results import verification
from bilevel.results.run import Run
from bilevel.results.verification import Verification
from bilevel.rollout.checker import verify_rollout
from bilevel.rollout.folder import holds_rollout
from bilevel.rollout.result import Rollout
from luti.external.checks import UsersSimulator


def verify(run: Run | Rollout | Path | str, *, simulator: UsersSimulator | None = None) -> Verification:
    """Check a run: every rule of its plan, every cost, and the demand that it reports.

    Today's service is checked likewise, and a schedule bus by bus. A run of a city is simulated afresh if it
    passes the other checks, unless the simulator's model has changed since it was made. In a roll-out each
    stage is checked so, and none may remove anything or overspend.

    Parameters
    ----------
    run : Run, Rollout, Path or str
        A run or a roll-out, or its folder.
    simulator : callable, optional
        The external simulator that made the run. It runs again only if it is given here; without it, the
        demand of such a run is taken as written.

    Returns
    -------
    Verification
        True if nothing is wrong. A damaged or altered file is one of its `faults`, and raises nothing.

    Raises
    ------
    InputError
        If the folder holds no finished run, or one of a newer format.
    SimulatorError
        If the external simulator fails, or returns an invalid response.
    """
    if isinstance(run, Rollout):
        return verify_rollout(run, simulator)
    if not isinstance(run, Run) and holds_rollout(Path(run)):
        return verify_rollout(Path(run), simulator)
    return verification.verify(run, simulator=simulator)
