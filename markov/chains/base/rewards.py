"""What a chain earns, and the time it spends in each state."""

from __future__ import annotations

from typing import overload

import numpy as np

from markov.analysis import rewards, transient
from markov.analysis.sensitivity import Sensitivity
from markov.chains.base.construction import TOL, ChainBase
from markov.chains.base.docstrings import documented
from markov.inputs.arguments import as_tolerance
from markov.results import Scalar, StateValues
from markov.results.cohort import occupancy_of_cohort, one_member, times_size
from markov.typing import Array, Reward, Start, Time, Times, TransientMethod, TransitionReward, Weight, Where


@documented
class RewardMethods(ChainBase):
    @overload
    def transient_reward(
        self, start: Start, reward: Reward, at: Time, method: TransientMethod = "auto", tol: float = TOL
    ) -> Scalar: ...
    @overload
    def transient_reward(
        self, start: Start, reward: Reward, at: Times, method: TransientMethod = "auto", tol: float = TOL
    ) -> Array: ...
    def transient_reward(
        self, start: Start, reward: Reward, at: Time | Times, method: TransientMethod = "auto", tol: float = TOL
    ) -> Scalar | Array:
        """The expected reward at one time, :math:`E[r(X_t)]`, or at each of several.

        It equals ``transient(start, at).expect(reward)``, but never holds a distribution for each time.

        Parameters
        ----------
        $start_or_cohort
        $reward
        $at
        $transient_method
        tol : float, optional
            The largest acceptable error of the distributions, in the 1-norm. That of a mean is at most `tol` times
            the largest reward.

        Returns
        -------
        Scalar or numpy.ndarray
            One number for one time, and otherwise an array in the order given.

        Raises
        ------
        $missed_tol

        See Also
        --------
        expected_reward : The total earned up to a time.
        """
        start, size = one_member(self.states, start)
        means = transient.transient_reward(self._data, start, reward, at, method, as_tolerance(tol))
        return means * size if isinstance(means, np.ndarray) else times_size(means, size)

    def occupancy(self, start: Start, horizon: Time, tol: float = TOL, *, half_cycle: bool = False) -> StateValues:
        r"""The mean time spent in each state before a horizon.

        It is :math:`\sum_{k<n} p(k)` for a DTMC, so steps 0 to :math:`n - 1` count, and :math:`\int_0^t p(s)\,ds` for
        a CTMC.

        Parameters
        ----------
        $start_or_cohort
        horizon : float
            The time, or the number of steps.
        tol : float, optional
            The largest acceptable error in the 1-norm, as a fraction of the horizon.
        $half_cycle

        Returns
        -------
        StateValues
            Floats that sum to `horizon`. The error of one that is read by label is relative to that value.

        Raises
        ------
        $missed_tol

        See Also
        --------
        expected_visits : Until a set of states is entered.

        Examples
        --------
        >>> from markov import DTMC
        >>> weather = DTMC([[0.9, 0.1], [0.5, 0.5]], ["sun", "rain"])
        >>> round(weather.occupancy("sun", 3)["rain"], 9)
        0.24
        """
        start, size = one_member(self.states, start)
        return occupancy_of_cohort(rewards.occupancy(self._data, start, horizon, as_tolerance(tol), half_cycle), size)

    def expected_reward(
        self,
        start: Start,
        reward: Reward | None = None,
        horizon: Time | None = None,
        until: Where | None = None,
        discount: Weight | None = None,
        *,
        discount_rate: Weight | None = None,
        transition_reward: TransitionReward | None = None,
        half_cycle: bool = False,
        tol: float = TOL,
    ) -> Scalar:
        r"""The expected total reward, or its long-run rate.

        A state's reward :math:`r` is earned per step or unit of time spent there. The total is
        :math:`E \sum_{k<\tau} \gamma^k r(X_k)` for a DTMC, and :math:`E \int_0^\tau e^{-\delta t} r(X_t)\,dt` for a
        CTMC, where :math:`\tau` is `horizon` or the hitting time of `until`, whichever is first. With none of
        `horizon`, `until` and a discount, the answer is the long-run average per step or unit of time instead.

        Parameters
        ----------
        $start_or_cohort
        $reward
        horizon : float, optional
            Stop at this time, or after this many steps.
        until : set of states, optional
            Stop on entering these states, which earn nothing themselves.
            $set_of_states
        discount : float, optional
            For a DTMC the factor :math:`\gamma` per step, strictly between 0 and 1. For a CTMC the rate
            :math:`\delta`, which is positive. A value that looks meant the other way gives a warning.
        discount_rate : float, optional
            In place of `discount`, a rate such as 0.035 for 3.5%. For a DTMC :math:`\gamma` is 1 over 1 plus it,
            and for a CTMC it is :math:`\delta`.
        transition_reward : callable, dict or str, optional
            Earned at each transition, self-loops included: a function of source and target, a dict keyed by such
            pairs, or a name in `transition_rewards`. Give this, `reward` or both. A name given as `reward` counts
            both its state rewards and its transition rewards.
        $half_cycle
        tol : float, optional
            The largest acceptable error of the mean times in the states, as a fraction of their sum. That of the
            answer is at most `tol` times that sum, times the largest reward.

        Returns
        -------
        Scalar
            Its error is absolute. It is ``inf`` or ``-inf`` if the chain may go on earning for ever. An exact chain
            gives an exact number, unless there is a horizon.

        Raises
        ------
        NotUniqueError
            If the chain may go on for ever among states that gain and states that lose.
        $missed_tol

        Examples
        --------
        A machine earns 100 per unit of time while it is up, and each failure costs 200.

        >>> from markov import CTMC
        >>> machine = CTMC.from_transitions([("up", "down", 0.1), ("down", "up", 1.9)])
        >>> round(machine.expected_reward("up", {"up": 100}, transition_reward={("up", "down"): -200}), 6)
        76.0
        >>> round(machine.expected_reward("up", {"up": 100}, until="down"), 6)
        1000.0
        """
        rates = rewards.reward_rates(self._data, reward, transition_reward)
        halved = rewards.state_rates(self._data, reward) if half_cycle else None
        start, size = one_member(self.states, start)
        total = rewards.expected_reward(
            self._data, start, rates, horizon, until, discount, as_tolerance(tol), discount_rate, halved
        )
        return times_size(total, size)

    def sensitivity(self, reward: Reward, tol: float = TOL) -> Sensitivity:
        r"""The derivative of ``stationary().expect(reward)`` with respect to each rate or probability.

        For the transition from :math:`i` to :math:`j` it is :math:`\pi_i (g_j - g_i)`, where :math:`g` solves
        Poisson's equation :math:`Q g = (\pi r) \mathbf{1} - r`, and :math:`Q = P - I` for a DTMC. So all the
        derivatives cost one solve more than the stationary distribution.

        Parameters
        ----------
        $reward
        tol : float, optional
            The largest acceptable error of :math:`\pi` in the 1-norm, and of the differences of :math:`g`, relatively.

        Returns
        -------
        Sensitivity
            Read as ``s[source, target]``, or for a model's chain as ``s[parameter]``.

        Raises
        ------
        $several_closed_classes
        $missed_tol

        References
        ----------
        X.-R. Cao and H.-F. Chen, "Perturbation realization, potentials, and sensitivity analysis of Markov
        processes", IEEE Transactions on Automatic Control 42 (1997), 1382-1393.
        """
        return Sensitivity(self._data, reward, as_tolerance(tol))
