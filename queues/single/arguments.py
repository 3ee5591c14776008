"""The arguments of a queue, read back in their checked forms."""

from markov.typing import Label
from queues.distributions import MarkovArrivals
from queues.schedule import scaled
from queues.single.exact.measures import needs_numbers
from queues.spec import QueueSpec, is_rate_function
from queues.typing import Discipline, OfCount, OfTime, RandomTime


class QueueArguments:
    __slots__ = ("_model",)
    _model: QueueSpec

    @property
    def _numeric(self) -> QueueSpec:
        """The description, for a question that symbols cannot answer."""
        if self._model.exact is not None and self._model.exact.symbols:
            raise needs_numbers("this")
        return self._model

    @property
    def arrivals(self) -> RandomTime | OfTime | MarkovArrivals:
        """The time between arrivals, their `MarkovArrivals`, or their rate as a function of time."""
        return self._numeric.arrivals

    @property
    def service(self) -> RandomTime | tuple[RandomTime, ...] | dict[Label, RandomTime]:
        """The distribution of a service time, or a tuple of them by server, or a dict of them by class."""
        return self._numeric.service

    @property
    def servers(self) -> float | OfTime:
        """The number of servers: an int, ``math.inf``, or a function of time."""
        return self._model.servers

    @property
    def capacity(self) -> float:
        """The most that can be present, those in service included: an int, or ``math.inf``."""
        return self._model.capacity

    @property
    def population(self) -> float:
        """The number of customers who exist: an int, or ``math.inf``."""
        return self._model.population

    @property
    def patience(self) -> RandomTime | None:
        """The distribution of the time until a waiting customer abandons; None if nobody does."""
        return self._model.patience

    @property
    def discipline(self) -> Discipline:
        """The order of service, in its standard spelling."""
        return self._model.discipline

    @property
    def balking(self) -> OfCount | None:
        """The probability that an arrival leaves at once, as a function of the number present; or None."""
        return self._model.balking

    @property
    def arrival_factor(self) -> OfCount | None:
        """The factor on the speed of arrivals, as a function of the number present; or None."""
        return self._model.arrival_factor

    @property
    def service_factor(self) -> OfCount | None:
        """The factor on the speed of every server, as a function of the number present; or None."""
        return self._model.service_factor

    @property
    def classes(self) -> dict[Label, float] | None:
        """Each class's fraction of the arrivals, most urgent first; or None."""
        return self._model.classes

    @property
    def slot(self) -> float | None:
        """The length of a slot; None in continuous time."""
        return self._model.slot

    @property
    def batch(self) -> dict[int, float] | None:
        """The probability of each size of batch; or None."""
        return self._model.batch

    @property
    def bulk(self) -> tuple[int, int] | None:
        """The fewest and the most customers in one service; or None."""
        return self._model.bulk

    @property
    def retrial(self) -> RandomTime | None:
        """The distribution of the time between a customer's attempts; or None."""
        return self._model.retrial

    @property
    def breakdown(self) -> tuple[RandomTime, RandomTime] | None:
        """The distributions of a server's life and of its repair; or None."""
        return self._model.breakdown

    @property
    def setup(self) -> RandomTime | None:
        """The distribution of the time that a server takes to start; or None."""
        return self._model.setup

    @property
    def vacation(self) -> RandomTime | None:
        """The distribution of the length of a vacation; or None."""
        return self._model.vacation

    @property
    def notation(self) -> str:
        """The queue in Kendall's notation, such as ``"M/E2/3/10"``."""
        return self._model.notation

    @property
    def load(self) -> float | OfTime:
        r"""The offered load :math:`a = \lambda E[S]`, in erlangs: the arrival rate times the mean service time.

        It is not divided by the number of servers. With a finite population, it is that of one idle customer.
        Classes add their loads. Unequal servers count as equal ones with the same total rate, so they too keep up with
        any load under their number. If the arrival rate is a `Schedule` or a function of time, then so is the load.
        """
        spec = self._model
        if spec.exact is not None and spec.exact.symbols:
            return spec.exact.arrival / spec.exact.service
        return (
            scaled(spec.arrivals, spec.mean_batch * spec.mean_service) if is_rate_function(spec.arrivals) else spec.load
        )
