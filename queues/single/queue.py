"""The queue that users hold. It keeps a `QueueSpec`, and passes each question to the module that answers it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeAlias, Unpack, overload

import numpy as np

from markov import CTMC, DTMC, Distribution, InvalidArgumentError, Trajectory
from markov.adapter import DrawOptions, Explanation, as_count, as_tolerance, documented, is_symbolic
from markov.typing import ByLabel, FilePath, Seed, Time, Times, Vector, Weight
from queues.distributions import MarkovArrivals, scipy_family
from queues.measures import Measures
from queues.simulation.runs import Length, Run
from queues.single import pictures
from queues.single.approximation import approximate
from queues.single.arguments import QueueArguments
from queues.single.day.measures import IntervalMeasures, by_interval
from queues.single.exact.measures import exact_measures
from queues.single.exact.rates import product_of, with_numbers
from queues.single.explain import explain
from queues.single.routes import pooled
from queues.single.simulate import simulate_queue
from queues.single.start import initial_counts
from queues.single.steady_state import solver_of, steady_state
from queues.single.transient import transient, warns_of_order
from queues.spec import QueueSpec
from queues.typing import Batch, Discipline, Limit, OfCount, OfTime, RandomTime, Service

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from markov import Model

_DEFAULT_TOL = 1e-10  # The same as the engine's.

_InitialCount: TypeAlias = int | np.integer | ByLabel[Weight] | Vector


@documented
class Queue(QueueArguments):
    """A single queue: its arrivals, its servers and its waiting room.

    A distribution is an `Exponential`, `Erlang`, `HyperExponential`, `Deterministic`, `Empirical` or
    `markov.PhaseType`, or one of SciPy's:
    a frozen one, an ``rv_histogram``, an ``rv_discrete`` with ``values``, or one of the newer kind, such as
    ``Uniform`` and ``Mixture``. Each argument can be read back, in its checked form, as an attribute.

    Parameters
    ----------
    arrivals : distribution, callable or MarkovArrivals
        The time between arrivals; with a finite population, each customer's idle time. A function of time, such as
        a `Schedule`, is the rate of a Poisson process.
    service : distribution, list or dict
        The service time; or a list with one per server, of which the first free is taken; or a dict by class.
    servers : int, float or callable, optional
        A number (by default 1), ``math.inf``, or a function of time such as a `Schedule`.
    capacity : int, optional
        The most that can be present, those in service included. By default, no limit.
    population : int, optional
        The number of customers who exist. By default, infinitely many.
    patience : distribution, optional
        The time after which a customer whose service has not yet begun abandons.
    discipline : str, optional
        ``"FIFO"``, ``"LIFO"``, ``"SIRO"`` (random order), ``"PS"`` (processor sharing), ``"SJF"`` (shortest job
        first), ``"PRIORITY"``, or the preemptive ``"LIFO-PR"`` and ``"PRIORITY-PR"``.
    balking : callable, optional
        A function of the number present: the probability that an arrival leaves at once.
    arrival_factor, service_factor : callable, optional
        Functions of the number present that multiply the speed of arrivals, and of every server.
    classes : dict, optional
        ``{name: fraction of arrivals}``, most urgent first.
    slot : float, optional
        Makes M/M/c discrete. In each slot of this length at most one event happens, with probability
        ``rate * slot``.
    batch : int or dict, optional
        The customers in each arrival, or ``{size: probability}``. Those who fit get in, and each draws a class. A batch
        balks as a whole.
    bulk : tuple of int, optional
        ``(fewest, most)``: a service waits for the fewest customers, and takes up to the most. The waiting places are
        then the `capacity` less the most for each server.
    retrial : distribution, optional
        Whoever finds no room joins an orbit, and tries again after each such time. The orbit is outside the `capacity`.
    breakdown : tuple of distribution, optional
        ``(life, repair)`` of each server. Its life runs whatever it is doing. An interrupted service resumes where it
        stopped, on the first server to be free.
    setup : distribution, optional
        An idle server is off, and takes this long to start. One starts for each service that is waiting, and stops if
        it is no longer needed.
    vacation : distribution, optional
        A server that finds nothing to do leaves for this long, again and again.

    See Also
    --------
    kendall : The same from Kendall's notation and rates.

    Examples
    --------
    >>> import queues
    >>> shop = queues.Queue(queues.Exponential(rate=20), queues.Exponential(rate=30)).steady_state()
    >>> round(shop.mean_in_system, 9), round(60 * shop.waiting_time.ppf(0.9), 2)
    (2.0, 11.38)
    """

    __slots__ = ()

    def __init__(
        self,
        arrivals: RandomTime | OfTime | MarkovArrivals,
        service: Service,
        servers: Limit | OfTime | None = None,
        capacity: Limit | None = None,
        population: Limit | None = None,
        patience: RandomTime | None = None,
        discipline: Discipline | str = "FIFO",
        *,
        balking: OfCount | None = None,
        arrival_factor: OfCount | None = None,
        service_factor: OfCount | None = None,
        classes: ByLabel[Weight] | None = None,
        slot: Time | None = None,
        batch: Batch | None = None,
        bulk: tuple[int, int] | None = None,
        retrial: RandomTime | None = None,
        breakdown: tuple[RandomTime, RandomTime] | None = None,
        setup: RandomTime | None = None,
        vacation: RandomTime | None = None,
    ) -> None:
        self._model = QueueSpec(
            arrivals, service, servers, capacity, population, patience, discipline,
            balking, arrival_factor, service_factor, classes, slot, batch, bulk, retrial, breakdown, setup, vacation,
        )  # fmt: skip

    if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt attribute.

        def __getattr__(self, name: str) -> object:
            raise AttributeError(f"a Queue has no attribute {name!r}; its measures are on steady_state()")

    def steady_state(self, tol: float = _DEFAULT_TOL) -> Measures:
        """The long-run measures, from the stationary distribution of the queue's Markov chain.

        Parameters
        ----------
        $tol

        Returns
        -------
        Measures
            The mean numbers and times, the probabilities that arrivals meet, and distributions. If `kendall` was
            given fractions or symbols, so are the numbers, wherever the queue allows.

        Raises
        ------
        markov.UnstableError
            If the queue grows without limit.
        NoExactAnswerError
            If no chain describes the queue, as for G/G/c.
        markov.TooLargeError
            If a count of the chain's states, made before any is built, shows that they are too many.

        See Also
        --------
        explain : Which chain is used, in words.
        simulate : Estimates for any queue.

        Notes
        -----
        A queue with phase-type times is a CTMC. It is solved by the matrix-geometric method if its levels repeat, and
        otherwise on a truncation that grows until the answer settles. M/G/1, G/M/c and M/D/c are solved by an embedded
        DTMC. With Poisson arrivals, a queue is insensitive if nobody waits, under processor sharing, and under
        preemptive LIFO on one server: any service time then has the steady state of an exponential with its mean.
        Batches, retrials, breakdowns and the like are solved on the chain of `to_model`.

        References
        ----------
        - S. Zachary, "A note on insensitivity in stochastic networks", arXiv:math/0611526, 2006.
        """
        if (product := product_of(self._model)) is not None:
            return exact_measures(product, as_tolerance(tol))
        return steady_state(self._model, as_tolerance(tol))

    @overload
    def transient(
        self, at: Time, start: _InitialCount = 0, tol: float = ..., *, breakpoints: Iterable[Time] = ()
    ) -> Distribution: ...
    @overload
    def transient(
        self, at: Times, start: _InitialCount = 0, tol: float = ..., *, breakpoints: Iterable[Time] = ()
    ) -> Trajectory: ...
    @warns_of_order
    def transient(
        self, at: Time | Times, start: _InitialCount = 0, tol: float = _DEFAULT_TOL, *, breakpoints: Iterable[Time] = ()
    ) -> Distribution | Trajectory:
        """The distribution of the number present at given times.

        The time comes first, where on a finite chain the start does. So give `start` by keyword: ``transient(2, 5)``,
        which could mean either, warns.

        The queue need not be stable. When servers go off duty, the customers they were serving wait again.

        Parameters
        ----------
        at : float or sequence of float
            One time, or several in any order. In a slotted queue, each is a multiple of the slot.
        start : int, dict, array_like or markov.Distribution, optional
            The number present at time 0, or the probability of each number. Their services, and the time to the next
            arrival, begin then.
        $tol
        breakpoints : sequence of float, optional
            Times at which a function of time jumps. Those of a `Schedule` are known, and others are found as
            by `markov.TimeVaryingCTMC`. Only a very brief change needs declaring.

        Returns
        -------
        markov.Distribution or markov.Trajectory
            Over 0, 1, 2, and so on: a distribution for one time, or a trajectory for a sequence.

        Raises
        ------
        NoExactAnswerError
            If no CTMC follows the queue, as when a time is not phase-type.

        Examples
        --------
        >>> import queues
        >>> overloaded = queues.kendall("M/M/1", arrival_rate=3, service_rate=2)
        >>> overloaded.transient(at=[1, 10]).mean().round(2).tolist()
        [1.88, 11.86]
        """
        if is_symbolic(at):
            raise InvalidArgumentError(
                "for a formula in the time, ask a finite queue's chain: chain().transient(0, at=t)."
            )
        return transient(self._numeric, at, start, as_tolerance(tol), breakpoints)

    def chain(self, level: int | np.integer | None = None, tol: float = _DEFAULT_TOL) -> CTMC | DTMC:
        """The Markov chain behind `steady_state`, as a finite chain.

        Parameters
        ----------
        level : int, optional
            The largest number present. By default the queue's own limit, or else where the probability of more is
            well under `tol`.
        tol : float, optional
            The tolerance from which the default level is found.

        Returns
        -------
        markov.CTMC or markov.DTMC
            A DTMC if the chain is embedded or slotted. `explain` says what its states are.

        Raises
        ------
        NoExactAnswerError
            If no chain describes the queue.

        Examples
        --------
        >>> import queues
        >>> list(queues.kendall("M/M/1/3", arrival_rate=1, service_rate=2).chain().states)
        [0, 1, 2, 3]
        """
        top = None if level is None else as_count(level, "level", 1)
        if (product := product_of(self._model)) is not None and (exact := product.chain(top)) is not None:
            return exact
        solver, spec = solver_of(self._model)
        return solver.chain(spec, top, as_tolerance(tol))

    def to_float(self, values: ByLabel[Weight] | None = None) -> Queue:
        """A queue whose rates are fractions or symbols, as one of floats.

        Parameters
        ----------
        values : dict, optional
            A number for each symbol, keyed by the symbol or by its name.

        Returns
        -------
        Queue
            One that answers every question, in floats.
        """
        queue = object.__new__(type(self))
        queue._model = with_numbers(self._model, values)
        return queue

    def to_model(self) -> Model:
        """The queue as variables and events, to which more can be added.

        Each time begins in its first phase, so one that could begin in several has a phase more. For a queue that
        Kendall's notation describes, the states differ from those of `chain`, which counts everyone in one number.

        Returns
        -------
        markov.Model
            With the rewards "present" and "waiting", and events such as "arrive", "complete" and "abandon".

        Raises
        ------
        NoExactAnswerError
            If a time has no phases, or the queue changes with time.

        Examples
        --------
        >>> import queues
        >>> model = queues.kendall("M/M/1/4", arrival_rate=1, service_rate=2, setup=queues.Exponential(1)).to_model()
        >>> list(model.variables)
        ['waiting', 'serving', 'starting']
        """
        from queues.single.features.catalogue import model_of

        return model_of(pooled(self._numeric))

    def approximate(self) -> Measures:
        """The means of G/G/c, by Allen and Cunneen's approximation from two moments of each time.

        It is exact for M/M/c and M/G/1, and best in heavy traffic. The probability of waiting is that of M/M/c.

        Returns
        -------
        Measures
            Without distributions. The report names the approximation, and its error is NaN.

        Raises
        ------
        NoExactAnswerError
            If the queue has a limit, a feature, or an order that looks at class or length.

        Examples
        --------
        >>> import queues
        >>> round(queues.kendall("M/D/1", arrival_rate=1, service_rate=2).approximate().mean_waiting_time, 9)
        0.25
        """
        return approximate(self._numeric)

    def by_interval(
        self, edges: Times, within: Time = 0, *, start: _InitialCount = 0, tol: float = _DEFAULT_TOL
    ) -> IntervalMeasures:
        """What the callers of each interval meet, from the exact transient.

        The queue is M/M/c under FIFO, whose arrival rate and servers may each be a `Schedule`, with any capacity,
        population, balking and exponential patience. A caller who waits across a change meets the new servers.

        Parameters
        ----------
        edges : sequence of float
            The start of each interval, and the end of the last.
        within : float, optional
            The longest acceptable wait, for the service level. By default, none at all.
        start : int, dict, array_like or markov.Distribution, optional
            The number present at time 0, as for `transient`.
        $tol

        Returns
        -------
        IntervalMeasures
            Arrays with an entry for each interval.

        Raises
        ------
        NoExactAnswerError
            For any other queue.

        See Also
        --------
        staff : The servers that meet a target in every interval.

        Examples
        --------
        >>> from queues import Exponential, Queue, Schedule
        >>> centre = Queue(Schedule([0, 30], [1, 3]), Exponential(0.25), servers=Schedule([0, 30], [6, 14]))
        >>> centre.by_interval([0, 30, 60], within=1 / 3).service_level.round(2).tolist()
        [0.85, 0.76]
        """
        return by_interval(self._numeric, edges, within, start, as_tolerance(tol))

    def explain(self) -> Explanation:
        """Say what the states are and whether the queue is stable, and solve it step by step.

        The solution goes from the chain's equations to its probabilities, to :math:`L`, and by Little's law to
        :math:`W`. With symbols for rates, it gives the formulas.

        Returns
        -------
        str
            Plain text, which a notebook shows as Markdown and LaTeX.
        """
        return explain(self._model, _DEFAULT_TOL)

    def draw(self, ax: Axes | None = None, max_states: int | None = None, **options: Unpack[DrawOptions]) -> Axes:
        """Draw the first states of the queue's chain, and an ellipsis where it goes on.

        Parameters
        ----------
        $ax
        $first_states
        $draw_options

        Returns
        -------
        $axes

        Raises
        ------
        NoExactAnswerError
            If no chain describes the queue.
        """
        return pictures.draw(self._model, ax, max_states, options)

    def to_html(
        self, start: _InitialCount = 0, *, values: ByLabel[Weight] | None = None, max_states: int | None = None,
        horizon: Time | None = None, title: str | None = None, path: FilePath | None = None, rng: Seed = 2,
        **options: Unpack[DrawOptions],
    ) -> str:  # fmt: skip
        """A page on which to play the queue's chain, as from `markov.CTMC.to_html`.

        Parameters
        ----------
        start : int, dict, array_like or markov.Distribution, optional
            The number present at time 0, as for `transient`.
        values : dict, optional
            A number for each symbol, as for `to_float`. The diagram keeps the symbols.
        $first_states
        $page_options
        **options
            ``threshold``, ``widths`` and ``positions``, as for `draw`.

        Returns
        -------
        $page

        Raises
        ------
        NoExactAnswerError
            If no chain follows the queue.
        """
        return pictures.to_html(self._model, start, values, max_states, horizon, title, path, rng, options)

    def simulate(
        self,
        customers: Limit | None = None,
        horizon: Time | None = None,
        warmup: Time = 0,
        rng: Seed = None,
        *,
        start: int | np.integer = 0,
        drain: bool = False,
        records: bool = True,
    ) -> Run:
        """Simulate one run.

        Parameters
        ----------
        customers : int, optional
            Stop when this many have been served after the warm-up. Give either this or `horizon`.
        horizon : float, optional
            Stop at this time.
        warmup : int or float, optional
            What the measures leave out: a number of customers, or with `horizon` a time.
        $rng
        start : int, optional
            The number present at time 0. They count as arriving then.
        drain : bool, optional
            At the horizon, admit no one else, and serve those who are present.
        records : bool, optional
            Keep each customer's times. Without them, memory does not grow with the length of the run.

        Returns
        -------
        Run
            The measures of this run, under the names that `steady_state` uses.

        See Also
        --------
        replicate : Confidence intervals from independent runs.
        replay : A run with given arrival and service times.
        """
        (present,) = initial_counts(self._model, as_count(start, "start"))
        return simulate_queue(self._numeric, Length(customers, horizon, warmup, drain), rng, records, start=present)

    def _simulate(self, length: Length, rng: Seed, records: bool, mirror: bool | None = None) -> Run:
        return simulate_queue(self._numeric, length, rng, records, mirror)

    def __repr__(self) -> str:
        if (exact := self._model.exact) is not None:
            return f"Queue {self._model.description} with arrival rate {exact.arrival} and service rate {exact.service}"
        return (
            f"Queue {self.notation} with arrivals {_described(self.arrivals)} and service {_described(self.service)}"
            + self._model.description.removeprefix(self.notation).replace(" with ", "; with ", 1)
        )


def _described(time: object) -> str:
    """In place of the repr of a SciPy distribution or a function, which shows only an address."""
    if (family := scipy_family(time)) and hasattr(time, "mean"):
        return f"{family} of mean {time.mean():g}"
    return getattr(time, "__name__", None) or repr(time)
