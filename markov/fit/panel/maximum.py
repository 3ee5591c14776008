"""Maximizing a log-likelihood by Newton's method in a trust region.

At first the curvature is the outer product of the gradients (Berndt, Hall, Hall and Hausman, 1974), which is cheap and
never indefinite. Near the maximum it is the observed information, kept up by BFGS updates, and computed afresh to
confirm convergence. The trust region keeps a step from leaping to where a rate is all but 0 or infinite, and the
likelihood is flat. SciPy's trust regions would ask for the information at every step, at a likelihood for each rate.
"""

from typing import NamedTuple

import numpy as np

from markov.fit.panel.likelihood import Likelihood, Point
from markov.runtime.precision import EPS
from markov.runtime.progress import Progress
from markov.typing import Array

_FIRST_RADIUS, _LARGEST_RADIUS = 1.0, 3.0  # In log-rates. Rough, as are the two below.
_SMALLEST_RADIUS = 1e-7
_NEAR = 0.02  # A gain in log-likelihood below which the outer product has done its part.
# Converged, when no step of length 1 promises more than this. A rate is then within 5e-4 standard errors.
_GAIN = 1e-7
_STALLED_GAIN = 1e-4  # Accepted where rounding lets no step succeed. That is still within 0.015 standard errors.
# Stops a rate on its way to 0 once it no longer matters, and while its slope can still be measured.
_LEAST_CURVATURE = 1e-8
_CRAWL = 60  # After this many steps the search is creeping along a ridge, and that gain is accepted too.
_DAMPING = 1e-3
MOST_STEPS = 500  # Sound fits take a few dozen.
_MOST_FIRST_STEPS = 40


class Maximum(NamedTuple):
    """`gain` is what a further step promises. The information is that at the point, or an update of a recent one."""

    point: Point
    information: Array
    steps: int
    gain: float
    converged: bool


def _step(gradient: Array, curvature: Array, radius: float) -> tuple[Array, float]:
    """The step of at most that length that the quadratic model favours, and the gain that it promises."""
    values, vectors = np.linalg.eigh(curvature)
    along = vectors.T @ gradient
    values = np.maximum(abs(values), _LEAST_CURVATURE)  # Upward curvature is no reason to go downhill.
    damping = 0.0
    while (length := np.linalg.norm(step := along / (values + damping))) > 1.01 * radius:
        # Newton's method on 1 / length, which is nearly linear in the damping (Moré and Sorensen, 1983).
        damping += (length / radius - 1) * length**2 / (step**2 / (values + damping)).sum()
    return vectors @ step, float(step @ (along - values * step / 2))


def _updated(curvature: Array, step: Array, fall: Array) -> Array:
    """BFGS: the curvature that agrees with the fall of the gradient over a step."""
    pushed = curvature @ step
    if min(step @ fall, step @ pushed) <= 0:
        return curvature
    return curvature + np.outer(fall, fall) / (step @ fall) - np.outer(pushed, pushed) / (step @ pushed)


def maximize(likelihood: Likelihood, point: Point, roughly: bool = False) -> Maximum:
    """Climb from a point of finite likelihood. With `roughly`, only for as long as the outer product serves."""
    gradient, curvature = likelihood.gradient(point), likelihood.outer_product(point)
    radius, is_near, age = _FIRST_RADIUS, False, 0  # `age` counts the steps since the information was computed.
    enough = _GAIN + 100 * EPS * abs(point.value)
    with Progress("fitting", MOST_STEPS, "steps") as progress:
        for steps in range(MOST_STEPS):
            progress.reach(steps)
            enough = enough if steps < _CRAWL else max(enough, _STALLED_GAIN)
            gain = _step(gradient, curvature, _FIRST_RADIUS)[1]
            is_stalled = radius < _SMALLEST_RADIUS
            if is_near and age == 0 and (gain < enough or is_stalled):
                # A last step doubles the digits. It is damped, so as not to outdate the information of flat directions.
                last = likelihood.at(
                    point.parameters + _step(gradient, curvature + _DAMPING * np.eye(len(gradient)), radius)[0]
                )
                return Maximum(
                    max(point, last, key=lambda each: each.value),
                    curvature,
                    steps,
                    gain,
                    gain < max(enough, _STALLED_GAIN),
                )
            is_due = (
                (gain < enough or age > 2 * len(gradient)) if is_near else (gain < _NEAR or steps > _MOST_FIRST_STEPS)
            )
            if is_due or is_stalled:
                if roughly:
                    break
                curvature, radius, is_near, age = likelihood.information(point), _FIRST_RADIUS, True, 0
                continue
            step, promised = _step(gradient, curvature, radius)
            trial = likelihood.at(point.parameters + step)
            ratio, length = (trial.value - point.value) / max(promised, EPS**2), float(np.linalg.norm(step))
            radius = length / 4 if ratio < 0.25 else min(max(radius, 2 * length), _LARGEST_RADIUS)
            if ratio > 0 and np.isfinite(slope := likelihood.gradient(trial)).all():
                curvature = _updated(curvature, step, gradient - slope) if is_near else likelihood.outer_product(trial)
                point, gradient, age = trial, slope, age + 1
    return Maximum(point, curvature, steps, gain, False)
