"""Which rates are exact, and the same queue with numbers for its symbols."""

from dataclasses import replace
from fractions import Fraction
from numbers import Integral, Rational
from typing import cast

from markov import InvalidArgumentError
from markov.adapter import as_positive, is_sympy, optional
from markov.typing import ByLabel, Weight
from queues.distributions import Erlang, Exponential
from queues.single.exact.product import MOST_STATES, Product
from queues.spec import ExactRates, QueueSpec

# What a queue's own times hold in place of symbols. They make it stable, and no answer is computed from them.
STAND_INS = 1.0, 2.0


def exact_rates(arrival: object, service: object) -> ExactRates | None:
    """None unless one is a fraction or an expression. Beside a symbol, a float stands for the decimal it prints as."""
    given = arrival, service
    if any(is_sympy(rate) and rate.free_symbols for rate in given):
        sympy = optional("sympy", "exact")
        if not all(is_sympy(rate) or isinstance(rate, Rational | float) for rate in given):
            raise InvalidArgumentError("with a symbol, give both arrival_rate and service_rate, as symbols or numbers.")
        rates = [sympy.nsimplify(sympy.sympify(rate), rational=True) for rate in given]
        for name, rate in zip(("arrival_rate", "service_rate"), rates, strict=True):
            if rate.is_positive is False or (rate.is_number and not rate.is_finite):
                raise InvalidArgumentError(f"{name} is {rate}, but it must be positive.")
        return ExactRates(*rates)
    if all(isinstance(rate, Rational) for rate in given) and not all(isinstance(rate, Integral) for rate in given):
        fractions = (
            Fraction(int(rate.numerator), int(rate.denominator)) for rate in cast("tuple[Rational, ...]", given)
        )
        return ExactRates(*cast("tuple[float, float]", tuple(fractions)))
    return None


def product_of(spec: QueueSpec) -> Product | None:
    return None if spec.exact is None else Product(spec, spec.exact)


def keep_exact(spec: QueueSpec, rates: ExactRates) -> None:
    """Have a queue answer exactly, if it can. Fractions that it cannot use stay floats, and symbols raise."""
    if (product := Product(spec, rates)).applies and product.is_exact and product.is_solvable:
        vars(spec)["exact"] = rates
    elif rates.symbols:
        raise InvalidArgumentError(
            f"{spec.description} cannot be solved with symbols. They serve M/M/c with any capacity and population, and "
            f"M/Er/1 with any capacity, up to {MOST_STATES} states. Give numbers; or for other exact rates, write the "
            "chain with markov.birth_death or markov.Model."
        )


def with_numbers(spec: QueueSpec, values: ByLabel[Weight] | None) -> QueueSpec:
    """The same queue in floats. Each symbol takes the value under itself or its name."""
    given = {str(name): value for name, value in (values or {}).items()}
    symbols = [] if spec.exact is None else spec.exact.symbols
    if given.keys() != set(map(str, symbols)):
        raise InvalidArgumentError(f"give values={{symbol: number}} for each of the symbols {symbols}, and no other.")
    if spec.exact is None or not symbols:
        return replace(spec)
    numbers = {symbol: given[str(symbol)] for symbol in symbols}
    arrival, service = (
        as_positive(rate.subs(numbers) if is_sympy(rate) else rate, f"the rate {rate}")
        for rate in (spec.exact.arrival, spec.exact.service)
    )
    stages = cast(Erlang, spec.service).stages
    return replace(
        spec, arrivals=Exponential(arrival), service=Erlang(stages, 1 / service) if stages > 1 else Exponential(service)
    )
