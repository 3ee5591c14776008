"""The networks that users hold.

In an *open* network, jobs arrive from outside and in the end leave. In a *closed* one, a fixed population goes round
for ever. A *mixed* one has classes of both kinds. A job may change class as it moves.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

from markov import CTMC, InfiniteCTMC, InvalidArgumentError
from markov.adapter import Positions, as_choice, as_tolerance, documented_with, warn
from markov.typing import ByLabel, Seed, Time
from queues.errors import NoExactAnswerError
from queues.measures import Measures
from queues.networks import diagram
from queues.networks.approximations import decomposition, require_plain_stations, schweitzer
from queues.networks.bcmp import why_no_product_form
from queues.networks.bcmp_closed import ClosedProductForm, Curve, convolution_terms
from queues.networks.bcmp_open import solve_open
from queues.networks.bounds import Bounds, asymptotic_bounds
from queues.networks.ctmc_solution import network_chain, solve_chain
from queues.networks.measures import NetworkMeasures
from queues.networks.mva import MeanValueAnalysis, suits_mva
from queues.networks.simulate import deadlock_warning, simulate_network
from queues.networks.spec import NetworkSpec
from queues.networks.station import Station
from queues.networks.switching import by_chains
from queues.simulation.runs import Length, Run
from queues.typing import Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NetworkMethod: TypeAlias = Literal["auto", "product-form", "chain", "convolution", "mva"]
# A dict of numbers, or of such dicts. A checker infers `object` for the values of one that mixes 1 with 0.5 in its
# inner dicts, so nothing narrower would accept what users write.
_Nested: TypeAlias = ByLabel[object]

_documented = documented_with(
    {
        "stations": """
            stations : dict
                ``{name: Station}``. Any hashable value can be a name.
            """,
        "think_time": """
            think_time : float or dict, optional
                The mean of an exponential delay between cycles, or ``{class: mean}``. It is spent at one more
                station, named "think".
            """,
    }
)


_QUICK_TERMS = 2e7  # Rough: convolution takes a few tenths of a second over so many, and gives distributions too.


def _by_mva(spec: NetworkSpec, method: NetworkMethod) -> bool:
    return method != "convolution" and (method == "mva" or convolution_terms(spec) > _QUICK_TERMS) and suits_mva(spec)


def _closed_measures(spec: NetworkSpec, method: NetworkMethod, tol: float) -> NetworkMeasures[Measures]:
    if _by_mva(spec, method):
        return MeanValueAnalysis(spec, tol).measures()
    return ClosedProductForm(spec, "mva" if method == "mva" else "convolution", tol).measures()


@_documented
class Network:
    """The questions that every kind of network answers."""

    _layout: NetworkSpec  # Pickles hold this name.

    def steady_state(self, method: NetworkMethod = "auto", tol: float = 1e-10) -> NetworkMeasures[Measures]:
        """The long-run measures of each station and of the whole.

        Parameters
        ----------
        method : {"auto", "product-form", "chain", "convolution", "mva"}, optional
            "auto" uses the product form where it holds, and otherwise, if no classes are named, solves the `chain`.
            The product form of a closed or mixed network is solved by "convolution" or by "mva", mean value analysis,
            which "auto" prefers for large closed populations. That gives distributions only where convolution could.
        $tol

        Returns
        -------
        NetworkMeasures
            With `Measures` for each station.

        Raises
        ------
        markov.UnstableError
            If a station is overloaded, perhaps only through blocking, or some of the stations can deadlock.
        markov.TooLargeError
            If the chain has too many states.
        NoExactAnswerError
            If the method does not apply to this network.

        See Also
        --------
        simulate : For any network.

        Notes
        -----
        By the BCMP theorem [1]_, there is a product form if no capacity can be exceeded, and each station either
        shares its servers ("PS"), has a server for every job, is "LIFO-PR" with one server, or has exponential
        service at one rate for all classes in an order that looks at neither class nor length. The stations of an
        open network are then solved one at a time, as in Jackson's theorem.

        Convolution is Buzen's algorithm [2]_, in logarithms. Mean value analysis [3]_ is arranged so that nothing is
        subtracted, which keeps it accurate with many servers.

        References
        ----------
        .. [1] F. Baskett, K. M. Chandy, R. R. Muntz and F. G. Palacios, "Open, closed, and mixed networks of queues
           with different classes of customers", Journal of the ACM 22(2), 248-260, 1975.
        .. [2] J. P. Buzen, "Computational algorithms for closed queueing networks with exponential servers",
           Communications of the ACM 16(9), 527-531, 1973.
        .. [3] M. Reiser and S. S. Lavenberg, "Mean-value analysis of closed multichain queuing networks", Journal
           of the ACM 27(2), 313-322, 1980.
        """
        spec, tol = self._layout, as_tolerance(tol)
        known: list[NetworkMethod] = ["auto", "product-form", "chain"]
        if spec.has_closed_class:
            known += ["convolution", "mva"]
        method = as_choice(method, "method", known)
        if method == "chain" or (method == "auto" and spec.single and why_no_product_form(spec)):
            self._require_routing()
            return solve_chain(spec, tol)
        self._require_product_form()
        if not spec.has_closed_class:
            return solve_open(spec, tol)
        return by_chains(spec, partial(_closed_measures, method=method, tol=tol))

    def approximate(self) -> NetworkMeasures[Measures]:
        """Approximate means, for a network that is too large to solve or has no product form.

        A closed network gets Schweitzer's MVA [1]_, which uses only the mean service times. An open one is decomposed
        into G/G/c queues, by two moments of each time; for a Jackson network that is exact.

        Returns
        -------
        NetworkMeasures
            Without distributions, nor for a closed network the probability of waiting. The report names the
            approximation, and its error is NaN.

        Raises
        ------
        NoExactAnswerError
            For a mixed network, or a station with a capacity, a priority or a load-dependent speed.

        References
        ----------
        .. [1] E. D. Lazowska, J. Zahorjan, G. S. Graham and K. C. Sevcik, "Quantitative System Performance",
           Prentice Hall, 1984.

        Examples
        --------
        >>> from queues import ClosedNetwork, Station
        >>> stations = {"cpu": Station(1 / 0.605), "a": Station(1 / 2.1), "b": Station(1 / 1.35)}
        >>> terminals = ClosedNetwork(stations, visits=dict.fromkeys(stations, 1), population=3, think_time=15)
        >>> round(terminals.approximate().throughput, 4)
        0.151
        """
        require_plain_stations(spec := self._layout)
        return by_chains(spec, schweitzer) if spec.has_closed_class else decomposition(spec)

    def draw(self, ax: Axes | None = None, positions: Positions | None = None) -> Axes:
        """Draw the stations, with their servers and service, and the routes, with their probabilities.

        For the states and transitions, draw the `chain`.

        Parameters
        ----------
        $ax
        positions : dict or callable, optional
            The (x, y) of each station, by name. By default they stand in the order in which jobs reach them.

        Returns
        -------
        $axes
        """
        return diagram.draw(self._layout.unmerged or self._layout, ax, positions)

    def _require_product_form(self) -> None:
        if reason := why_no_product_form(self._layout):
            raise NoExactAnswerError(f"there is no product form, since {reason}. Use method='chain', or simulate().")

    def _require_routing(self) -> None:
        """Only in a product form do all routings with the same visit ratios give the same answer."""
        if not self._layout.routed and (reason := why_no_product_form(self._layout)):
            raise NoExactAnswerError(f"{reason}, so the answer depends on more than the visits. Give routing= instead.")

    def chain(self) -> CTMC | InfiniteCTMC:
        """The CTMC of the whole network.

        A state is the tuple of the numbers at the stations. With several classes, phases or blocking, each number is
        replaced by a named tuple whose ``present`` has the numbers by class. In the first state the open classes are
        absent, and the closed ones are thinking or at their first station.

        Returns
        -------
        markov.CTMC or markov.InfiniteCTMC
            The chain, which is infinite if a station can hold any number.

        Raises
        ------
        NoExactAnswerError
            If a service time is not phase-type, or a discipline needs more than the state holds.
        markov.TooLargeError
            If a finite chain has too many states.

        Examples
        --------
        >>> from queues import ClosedNetwork, Station
        >>> pair = ClosedNetwork({"a": Station(1), "b": Station(2)}, {"a": {"b": 1}, "b": {"a": 1}}, population=2)
        >>> sorted(pair.chain().states)
        [(0, 2), (1, 1), (2, 0)]
        """
        self._require_routing()
        return network_chain(self._layout)

    def simulate(
        self,
        customers: Real | None = None,
        horizon: Time | None = None,
        warmup: Time = 0,
        rng: Seed = None,
        *,
        records: bool = False,
    ) -> NetworkMeasures[Run]:
        """One simulated run, from the first state of the `chain`.

        Parameters
        ----------
        customers : int, optional
            Stop when this many jobs have left an open network after the warm-up. With closed classes, it counts the
            services at the first station that the last of them visits. Give either this or `horizon`.
        horizon : float, optional
            Stop at this time.
        warmup : int or float, optional
            What the measures leave out: a number of customers, or with `horizon` a time.
        $rng
        records : bool, optional
            Keep the times of every visit. Without them, memory does not grow with the length of the run.

        Returns
        -------
        NetworkMeasures
            With a `Run` for each station.

        Raises
        ------
        markov.UnstableError
            If departures stop before there have been `customers` of them, as in a deadlock.
        markov.TooLargeError
            If the run is seen to need days, or more memory than there is.

        Warns
        -----
        UserWarning
            If the run ends with some of the stations in deadlock.

        See Also
        --------
        replicate : Confidence intervals, from many runs.
        """
        run = self._simulate(Length(customers, horizon, warmup), rng, records)
        if run._deadlocked:
            warn(deadlock_warning("the run", run._deadlocked))
        return run

    def _simulate(self, length: Length, rng: Seed, records: bool, mirror: bool | None = None) -> NetworkMeasures[Run]:
        self._require_routing()
        return simulate_network(self._layout, length, rng, records, mirror)

    def __repr__(self) -> str:
        spec = self._layout
        classes = "" if spec.single else f" and the classes {[job_class.name for job_class in spec.classes]}"
        return f"{type(self).__name__} with the stations {spec.names}{classes}"


@_documented
class OpenNetwork(Network):
    """A network in which jobs arrive in Poisson streams, go from station to station, and leave.

    With one class and exponential service, it is a Jackson network.

    Parameters
    ----------
    $stations
    routing : dict
        ``{station: {next station: probability}}``. What a row lacks of 1 is the probability of leaving. With several
        classes, it may be a dict of these by class, and a job changes class by going to ``(station, class)``.
    arrivals : dict
        ``{station: rate}``; or for several classes, ``{class: {station: rate}}``.

    Raises
    ------
    markov.InvalidChainError
        If a row of `routing` sums to more than 1, or some jobs can never leave.

    See Also
    --------
    ClosedNetwork, MixedNetwork : Networks with fixed populations.

    Examples
    --------
    >>> from queues import OpenNetwork, Station
    >>> stations = {"cpu": Station(service_rate=8), "disk": Station(service_rate=3, servers=2)}
    >>> answer = OpenNetwork(stations, {"cpu": {"disk": 0.4}, "disk": {"cpu": 1}}, {"cpu": 2.4}).steady_state()
    >>> round(answer["cpu"].mean_in_system, 9), answer.bottleneck
    (1.0, 'cpu')
    """

    def __init__(self, stations: ByLabel[Station], routing: _Nested, arrivals: _Nested) -> None:
        self._layout = NetworkSpec(stations, routing, arrivals=arrivals)


@_documented
class ClosedNetwork(Network):
    """A network in which a fixed number of jobs go round the stations for ever.

    With one class and exponential service, it is a Gordon-Newell network.

    Parameters
    ----------
    $stations
    routing : dict, optional
        ``{station: {next station: probability}}``. A cycle begins at the first station that has a row. It ends when
        a job takes what a row lacks of 1, or, if no row lacks anything, when the job comes back to that station.
    population : int or dict
        The number of jobs, or ``{class: number}``. In that case `routing` and `visits` may be dicts by class too.
        A class may have no jobs. A job changes class by going to ``(station, class)``.
    visits : dict, optional
        ``{station: mean visits per cycle}``, in place of `routing`. These visit ratios are enough where there is a
        product form; `chain` and `simulate` then send each job to a station drawn in proportion to them.
    $think_time

    Raises
    ------
    markov.InvalidChainError
        If a row of `routing` sums to more than 1, or some jobs can never end their cycle.

    See Also
    --------
    OpenNetwork, MixedNetwork : Networks with arrivals from outside.

    Examples
    --------
    >>> from queues import ClosedNetwork, Station
    >>> bank = ClosedNetwork({"tellers": Station(1, servers=3)}, visits={"tellers": 1}, population=6)
    >>> round(bank.steady_state().mean_response_time, 9)
    2.0
    """

    def __init__(
        self,
        stations: ByLabel[Station],
        routing: _Nested | None = None,
        *,
        population: Real | ByLabel[Real],
        visits: _Nested | None = None,
        think_time: Time | ByLabel[Time] = 0,
    ) -> None:
        self._layout = NetworkSpec(stations, routing, visits, population=population, think_time=think_time)

    def _one_class(self, question: str) -> NetworkSpec:
        if len(self._layout.classes) > 1:
            raise InvalidArgumentError(f"{question} is for one class. Use markov.sweep over the populations.")
        return self._layout

    def curve(self, tol: float = 1e-10) -> Curve:
        """The main measures at every population from 1 to this network's, all at once.

        Parameters
        ----------
        $tol

        Returns
        -------
        Curve
            The throughput, the response time, and each station's mean number and utilization.

        Raises
        ------
        NoExactAnswerError
            If there is no product form.
        markov.InvalidArgumentError
            If there are several classes.

        See Also
        --------
        bounds : Limits on the same curves, which need no product form.

        Examples
        --------
        >>> from queues import ClosedNetwork, Station
        >>> terminals = ClosedNetwork({"cpu": Station(1)}, visits={"cpu": 1}, population=3, think_time=1)
        >>> terminals.curve().throughput.round(4).tolist()
        [0.5, 0.8, 0.9375]
        """
        self._require_product_form()
        spec, tol = self._one_class("curve"), as_tolerance(tol)
        return (
            MeanValueAnalysis(spec, tol) if _by_mva(spec, "auto") else ClosedProductForm(spec, "convolution", tol)
        ).curve()

    def bounds(self) -> Bounds:
        r"""Asymptotic bounds at every population from 1 to this network's. They need only the mean service times.

        With :math:`N` jobs, the total service demand :math:`D` and the think time :math:`Z`, the throughput obeys

        .. math:: \frac{N}{D + Z + (N - 1) D_q} \le X \le \min\left(\frac{N}{D + Z}, \frac{1}{D_{\max}}\right),

        where :math:`D_q` leaves out the delay stations, and :math:`D_{\max}` is the largest demand per server [1]_.
        The response time is :math:`N / X - Z`.

        Returns
        -------
        Bounds
            Lower and upper bounds on the throughput and the response time.

        Raises
        ------
        markov.InvalidArgumentError
            If there are several classes, or a station is load-dependent or has no room for every job.

        See Also
        --------
        curve : The exact values.

        References
        ----------
        .. [1] E. D. Lazowska, J. Zahorjan, G. S. Graham and K. C. Sevcik, "Quantitative System Performance",
           Prentice Hall, 1984, section 5.2.

        Examples
        --------
        >>> from queues import ClosedNetwork, Station
        >>> terminals = ClosedNetwork({"cpu": Station(1)}, visits={"cpu": 1}, population=3, think_time=1)
        >>> lower, upper = terminals.bounds().throughput
        >>> lower.round(4).tolist(), upper.tolist()
        ([0.5, 0.6667, 0.75], [0.5, 1.0, 1.0])
        """
        return asymptotic_bounds(self._one_class("bounds"))


@_documented
class MixedNetwork(Network):
    """A network whose stations are shared by open and closed classes.

    Parameters
    ----------
    $stations
    routing : dict
        ``{class: {station: {next station: probability}}}``, or one such inner dict for all the classes. It is read
        as in `OpenNetwork` for an open class, and as in `ClosedNetwork` for a closed one.
    arrivals : dict
        ``{class: {station: rate}}``, for the open classes.
    population : dict
        ``{class: number of jobs}``, for the closed classes.
    $think_time

    Examples
    --------
    >>> from queues import MixedNetwork, Station
    >>> cpu = {"cpu": Station({"web": 2, "batch": 1}, discipline="PS")}
    >>> shared = MixedNetwork(cpu, {}, arrivals={"web": {"cpu": 1}}, population={"batch": 2})
    >>> round(shared.steady_state().by_class["batch"].throughput, 9)
    0.5
    """

    def __init__(
        self,
        stations: ByLabel[Station],
        routing: _Nested,
        *,
        arrivals: _Nested,
        population: ByLabel[Real],
        think_time: Time | ByLabel[Time] = 0,
    ) -> None:
        self._layout = NetworkSpec(stations, routing, arrivals=arrivals, population=population, think_time=think_time)
