"""Where a chain is, at a time or in the long run."""

from __future__ import annotations

from typing import overload

from markov.analysis import rewards, stationary, transient
from markov.chains.base.construction import TOL, ChainBase
from markov.chains.base.docstrings import documented
from markov.inputs.arguments import as_tolerance
from markov.results import Distribution, Trajectory
from markov.results.cohort import of_cohort, one_member
from markov.typing import Array, Start, StationaryMethod, Time, Times, TransientMethod


@documented
class DistributionMethods(ChainBase):
    def _earning(self, pi: Distribution) -> Distribution:
        if self.states.transition_rewards:
            pi._reward_rates = rewards.NamedRates(self._data)
        return pi

    def stationary(self, method: StationaryMethod = "auto", tol: float = TOL) -> Distribution:
        r"""The stationary distribution, which the chain leaves unchanged.

        It is the probability vector with :math:`\pi P = \pi` for a DTMC, or :math:`\pi Q = 0` for a CTMC. It is
        unique when there is one closed class, periodic or not, and it is 0 on the transient states.

        Parameters
        ----------
        $stationary_method
        $tol_distribution

        Returns
        -------
        Distribution
            Over all the states. A probability far below `tol` may have no correct digit, unless its report names a
            direct method.

        Raises
        ------
        $several_closed_classes
        $missed_tol

        See Also
        --------
        stationary_distributions : One for each closed class.
        long_run : The mixture of those that is reached from a given start.

        Examples
        --------
        >>> from markov import DTMC
        >>> pi = DTMC([[0.9, 0.1], [0.4, 0.6]], ["sun", "rain"]).stationary()
        >>> round(pi["sun"], 9), round(pi["rain"], 9)
        (0.8, 0.2)
        """
        return self._earning(stationary.stationary(self._data, method, as_tolerance(tol)))

    def stationary_distributions(self, method: StationaryMethod = "auto", tol: float = TOL) -> list[Distribution]:
        """The stationary distribution of each closed class. Every other is a mixture of these.

        Parameters
        ----------
        $stationary_method
        $tol_distribution

        Returns
        -------
        list of Distribution
            In the order of `recurrent_classes`. Each is over all the states, and 0 outside its class.

        Raises
        ------
        $missed_tol
        TooLargeError
            If so many vectors do not fit in memory.
        """
        return list(map(self._earning, stationary.stationary_distributions(self._data, method, as_tolerance(tol))))

    def long_run(self, start: Start, method: StationaryMethod = "auto", tol: float = TOL) -> Distribution:
        r"""The expected long-run fraction of time in each state, from a start.

        It is the limit of the averages :math:`\frac{1}{n} \sum_{k<n} p(k)`, or :math:`\frac{1}{t} \int_0^t p(s)\,ds`,
        and exists for every chain. Where the distribution :math:`p(t)` itself converges, this is its limit.

        Parameters
        ----------
        $start
        $stationary_method
        $tol_distribution

        Returns
        -------
        Distribution
            The stationary distributions of the closed classes, mixed by the probabilities of ending in each.

        Raises
        ------
        $missed_tol

        Examples
        --------
        >>> import markov
        >>> end = markov.gallery.gamblers_ruin(5).long_run(1)
        >>> round(end[0], 9), round(end[5], 9)
        (0.8, 0.2)
        """
        return self._earning(stationary.long_run(self._data, start, method, as_tolerance(tol)))

    @overload
    def transient(self, start: Start, at: Time, method: TransientMethod = "auto", tol: float = TOL) -> Distribution: ...
    @overload
    def transient(self, start: Start, at: Times, method: TransientMethod = "auto", tol: float = TOL) -> Trajectory: ...
    def transient(
        self, start: Start, at: Time | Times, method: TransientMethod = "auto", tol: float = TOL
    ) -> Distribution | Trajectory:
        r"""The distribution at one time, or at each of several.

        It is :math:`p(n) = p(0) P^n` for a DTMC, and :math:`p(t) = p(0) e^{Qt}` for a CTMC. An exact DTMC gives exact
        probabilities; an exact CTMC gives floats.

        If `at` is a SymPy symbol, a small CTMC gives each probability as a formula in it. That takes at most 20 states,
        or 8 with symbols for rates, and raises if some eigenvalues solve no linear or quadratic equation.

        Parameters
        ----------
        $start_or_cohort
        $at
        $transient_method
        tol : float, optional
            The largest acceptable error at any of the times, in the 1-norm.

        Returns
        -------
        Distribution or Trajectory
            A `Distribution` for one time. For a sequence, a `Trajectory` in the order given, which usually costs
            little more than its last time alone.

        Raises
        ------
        $missed_tol
        TooLargeError
            If so many distributions do not fit in memory.

        See Also
        --------
        transient_reward : Only a mean at each time.
        transition_probabilities : From every start at once.
        long_run : The limit.

        Examples
        --------
        >>> from markov import DTMC
        >>> weather = DTMC([[0.9, 0.1], [0.5, 0.5]], ["sun", "rain"])
        >>> round(weather.transient("sun", 2)["rain"], 6)
        0.14
        >>> weather.transient("sun", [0, 1, 2]).probability("rain").round(6).tolist()
        [0.0, 0.1, 0.14]
        """
        start, size = one_member(self.states, start)
        return of_cohort(transient.transient(self._data, start, at, method, as_tolerance(tol)), size)

    def transition_probabilities(self, at: Time, tol: float = TOL) -> Array:
        r"""The dense matrix :math:`P^n` or :math:`e^{Qt}`, by repeated squaring.

        Parameters
        ----------
        at : float
            The time, or the number of steps; or for a small CTMC a symbol, as in `transient`.
        tol : float, optional
            The largest acceptable error of any row, in the 1-norm.

        Returns
        -------
        numpy.ndarray
            Row ``i`` is the distribution at that time from ``states[i]``. It is exact for an exact DTMC.

        Raises
        ------
        $missed_tol
        TooLargeError
            If the matrix does not fit in memory. Use `transient` for one row.
        """
        return transient.transition_probabilities(self._data, at, as_tolerance(tol))
