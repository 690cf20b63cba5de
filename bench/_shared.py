"""Data and timing for the benchmarks."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

DATA = Path(os.environ.get("REGIMES_DATA", Path(__file__).parents[2] / "shared" / "data"))
# Added to every seed, so that a run can be repeated on fresh data.
SEED = int(os.environ.get("REGIMES_SEED", "1000"))


def read(name: str, **options: Any) -> pd.DataFrame:
    if not (DATA / name).exists():
        raise FileNotFoundError(f"{name} is not in {DATA}. Set REGIMES_DATA to its folder.")
    return pd.read_csv(DATA / name, **options)


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def in_turns(
    *calls: Callable[[], Any], rounds: int = 5, repeats: int = 1, budget: float = 15
) -> list[tuple[float, Any]]:
    """Each call's best time and its result. A call sits out once it has used ``budget`` seconds."""
    times: list[list[float]] = [[] for _ in calls]
    results: list[Any] = [None] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            if sum(times[k]) < budget:
                # The previous contestant's BLAS threads spin for a while after it returns.
                time.sleep(0.15)
                for _ in range(repeats):
                    seconds, results[k] = timed(call)
                    times[k].append(seconds)
    return [(min(each), result) for each, result in zip(times, results, strict=True)]


def show(title: str, rows: Any, digits: int = 3) -> None:
    """Prints a Markdown table."""
    table = pd.DataFrame(rows)
    cells = table.astype(object).map(
        lambda v: (
            f"{v:.{digits}g}"
            if isinstance(v, float) and abs(v) < 999
            else f"{v:,.0f}"
            if isinstance(v, float)
            else str(v)
        )
    )
    lines = [list(map(str, table.columns)), ["---"] * table.shape[1], *cells.to_numpy()]
    print(f"\n{title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n", flush=True)


def picture(figure: Any, name: str) -> None:
    folder = Path(__file__).parents[1] / "build" / "figures"
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"\nPicture: build/figures/{name}.png")


def chosen(studies: Sequence[Callable[[], Any]]) -> list[Callable[[], Any]]:
    """The studies named on the command line, or all of them."""
    by_name = {study.__name__: study for study in studies}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"Choose from: {' '.join(by_name)}")
    return [by_name[name] for name in sys.argv[1:] or by_name]


def run(*studies: Callable[[], None]) -> None:
    for study in chosen(studies):
        study()
