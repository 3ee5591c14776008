"""How an answer was computed and how far it can be trusted."""

from dataclasses import dataclass, replace
from math import isnan


@dataclass(frozen=True)
class Report:
    """The account that comes with every computed answer.

    Attributes
    ----------
    method
        The solver that produced the answer.
    reason
        Why that solver was chosen, and what was tried before it.
    iterations
        Sweeps, cycles or steps taken; 0 for a direct method.
    residual
        How far the answer is from satisfying its equations; 0 where there are none to check.
    error
        The distance from the true answer: in the 1-norm for a distribution, and otherwise the largest
        error in a probability or relative error in a mean. NaN for what was observed, not computed.
    is_bound
        True when `error` is proved, False when it is an estimate.
    """

    method: str
    reason: str = ""
    iterations: int = 0
    residual: float = 0.0
    error: float = 0.0
    is_bound: bool = False

    def __str__(self) -> str:
        work = f", {self.iterations:,} iterations" if self.iterations else ""
        why = f" ({self.reason})" if self.reason else ""
        error = f", error {'at most' if self.is_bound else 'about'} {self.error:.1e}"
        return f"{self.method}{work}{'' if isnan(self.error) else error}{why}"


def combined(reports: list[Report], error: float, proved: bool = True) -> Report:
    """One report for an answer assembled from several solves."""
    return Report(
        method=" + ".join(dict.fromkeys(report.method for report in reports)),
        reason="; ".join(list(dict.fromkeys(report.reason for report in reports if report.reason))[:3]),
        iterations=sum(report.iterations for report in reports),
        residual=max(report.residual for report in reports),
        error=float(error),
        is_bound=proved and all(report.is_bound for report in reports),
    )


def with_reason(report: Report, reason: str) -> Report:
    """The same report with `reason` put before its own."""
    return replace(report, reason="; ".join(filter(None, (reason, report.reason))))
