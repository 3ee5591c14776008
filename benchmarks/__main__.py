"""Run the benchmarks and print Markdown tables. Nothing else should be running."""

import argparse
import os
import platform
import sys
from importlib.metadata import version

from benchmarks import growth
from benchmarks.harness import Outcome, Row, measure
from benchmarks.rows import ROWS


def _cell(row: Row, outcome: Outcome, outcomes: dict[str, Outcome]) -> str:
    if not outcome.finished:
        return f"over {outcome.seconds:.0f} s | "
    error = (
        ""
        if row.error is None
        else f"{row.error(outcome.answer, outcomes):.0e}".replace("0e+00", "0").replace("nan", "")
    )
    return f"{outcome.seconds:.3g} s | {error}"


def _report(row: Row, repeats: int, limit: float, peers: list[str] | None) -> bool:
    chosen = [peer for peer in row.peers if peers is None or peer.name in peers]
    contenders = {"ours": row.ours} | {peer.name: peer.contender for peer in chosen}
    repeats = max(repeats, row.repeats)
    outcomes = {name: measure(contender, repeats, limit, row.cold) for name, contender in contenders.items()}
    ours, met = outcomes["ours"], True
    if not chosen:
        print(f"| `{row.key}` | {row.job} | {ours.seconds:.3g} s |", flush=True)
    for peer in chosen:
        ratio = outcomes[peer.name].seconds / ours.seconds
        reached = ours.finished and ratio >= peer.target
        met &= reached
        cells = _cell(row, ours, outcomes), peer.name, _cell(row, outcomes[peer.name], outcomes)
        verdict = f"{ratio:.3g} | {round(peer.target, 2):g}{'' if reached else ', **missed**'}"
        print(f"| `{row.key}` | {row.job} | {' | '.join(cells)} | {verdict} |", flush=True)
    return met


def main() -> int:
    keys = [*(row.key for row in ROWS), "growth"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"by default all of: {', '.join(keys)}")
    parser.add_argument("--repeats", type=int, default=3, help="timed runs after the warm-up (default 3)")
    parser.add_argument("--limit", type=float, default=150, help="seconds allowed for one run (default 150)")
    parser.add_argument("--peers", nargs="*", help="only these peers; with none named, time our side alone")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(keys):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}\n")
    print("| row | job | our time | our error | peer | its time | its error | ratio | target |\n" + "|---" * 9 + "|")
    wanted = options.rows or keys
    met = [_report(row, options.repeats, options.limit, options.peers) for row in ROWS if row.key in wanted]
    if "growth" in wanted:
        met.append(growth.report())
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
