"""Run the benchmarks and print Markdown tables. Nothing else should be running."""

import argparse
import os
import platform
import sys
from collections import defaultdict
from fnmatch import filter as matching
from importlib.metadata import version
from pathlib import Path
from statistics import geometric_mean

from benchmarks import choice, first_release, growth, large, suite
from benchmarks.harness import Outcome, Peer, Row, measure
from benchmarks.rows import ROWS

_TABLES = ["growth", "auto", "bandwidth", *large.MODELS]
_ENOUGH_SECONDS = 10  # A peer's run that is so long needs neither a warm-up nor a repeat.


def _cell(row: Row, outcome: Outcome, outcomes: dict[str, Outcome]) -> str:
    if not outcome.finished:
        return f"over {outcome.seconds:.0f} s | "
    error = (
        ""
        if row.error is None
        else f"{row.error(outcome.answer, outcomes):.0e}".replace("0e+00", "0").replace("nan", "")
    )
    return f"{outcome.seconds:.3g} s | {error}"


def _verdict(ratio: float, target: float | None) -> str:
    return f"{ratio:.3g} | " + (
        "" if target is None else f"{round(target, 2):g}{', **missed**' * (not ratio >= target)}"
    )


def _report(row: Row, repeats: int, limit: float, peers: list[str] | None) -> tuple[bool, list[tuple[Peer, float]]]:
    """Whether our answer is right, and the ratio to each peer."""
    chosen = [peer for peer in row.peers if peers is None or peer.name in peers]
    if peers and first_release.NAME in peers and all(peer.name != first_release.NAME for peer in chosen):
        chosen += first_release.as_peers(row.ours)
    repeats = max(repeats, row.repeats)
    outcomes = {"ours": measure(row.ours, repeats, limit, row.cold)}
    outcomes |= {peer.name: measure(peer.contender, repeats, limit, row.cold, _ENOUGH_SECONDS) for peer in chosen}
    ours, ratios = outcomes["ours"], []
    if not chosen:
        print(f"| `{row.key}` | {row.job} | {ours.seconds:.3g} s |", flush=True)
        return True, []
    for peer in chosen:
        ratio = outcomes[peer.name].seconds / ours.seconds
        ratios.append((peer, ratio))
        cells = _cell(row, ours, outcomes), peer.name, _cell(row, outcomes[peer.name], outcomes)
        print(f"| `{row.key}` | {row.job} | {' | '.join(cells)} | {_verdict(ratio, peer.target)} |", flush=True)
    return not (ours.finished and row.error is not None and row.error(ours.answer, outcomes) > row.allowed), ratios


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    keys = ", ".join([*(row.key for row in ROWS), *_TABLES])
    parser.add_argument(
        "rows", nargs="*", metavar="ROW", help=f"patterns such as 'build-*'; by default all but huge-*: {keys}"
    )
    parser.add_argument("--suite", type=Path, help="a folder with the benchmark set's PRISM files, for more rows")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs after the warm-up (default 3)")
    parser.add_argument("--limit", type=float, default=150, help="seconds allowed for one run (default 150)")
    parser.add_argument(
        "--peers", nargs="*", help="only these peers, or none; 'version 0.1' serves any row that it can"
    )
    options = parser.parse_args()
    rows = [*ROWS, *(suite.rows(options.suite) if options.suite else [])]
    matches = {pattern: matching([*(row.key for row in rows), *_TABLES], pattern) for pattern in options.rows or ["*"]}
    if unknown := [pattern for pattern, found in matches.items() if not found]:
        parser.error(f"no such row: {', '.join(unknown)}")
    wanted = {key for found in matches.values() for key in found if options.rows or not key.startswith("huge-")}
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}\n")
    print("| row | job | our time | our error | peer | its time | its error | ratio | target |\n" + "|---" * 9 + "|")
    wrong, groups = [], defaultdict(list)
    for row in rows:
        if row.key in wanted:
            is_right, ratios = _report(row, options.repeats, options.limit, options.peers)
            wrong += [] if is_right else [row.key]
            for peer, ratio in ratios:
                groups[peer.group].append(ratio)
    for group, ratios in groups.items():
        if group is not None:
            verdict = _verdict(geometric_mean(ratios), group[1])
            print(f"| | **{group[0]}**: geometric mean of {len(ratios)} rows | | | | | | {verdict} |")
    if "growth" in wanted and not growth.report():
        wrong.append("growth")
    if "auto" in wanted:
        choice.report(options.suite)
    wrong += large.report(wanted)
    if wrong:
        print(f"wrong answers: {', '.join(wrong)}", file=sys.stderr)
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
