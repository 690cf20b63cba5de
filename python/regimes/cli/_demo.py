"""`regimes demo`."""

from pathlib import Path
from typing import Any

import click

from regimes import datasets
from regimes._estimator.plotting import offscreen
from regimes.changepoint import ChangePointRegression
from regimes.dynamics import LinearDynamicalSystem
from regimes.effect import InterventionEffect
from regimes.surface import ChangeSurface


def run_demo(out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)

    def show(question: str, model: Any, name: str) -> None:
        with offscreen():
            model.plot().savefig(out / f"{name}.png", dpi=130)
        click.secho(question, bold=True)
        click.echo(f"{model._findings().sentences()}\nPicture: {out / name}.png\n")

    nile = datasets.nile()
    breaks = ChangePointRegression().fit(None, nile["flow"], time=nile["year"])
    show("When did the Nile's yearly flow at Aswan change?", breaks, "nile")

    coal = datasets.coal()
    surface = ChangeSurface().fit(coal[["year"]], coal["disasters"])
    show("How fast did British coal mines become safer, and what if they had not?", surface, "coal")

    belts = datasets.seatbelts()
    law = InterventionEffect(at="1983-02").fit(None, belts["drivers"], belts["month"])
    show("Did the seat-belt law spare British drivers death and serious injury?", law, "seatbelts")

    economy = datasets.macrodata()[["quarter", "unemployment", "inflation", "interest_rate"]]
    dynamics = LinearDynamicalSystem().fit(economy)
    show(
        "What drove US unemployment, inflation and interest, and what came next?",
        dynamics,
        "economy",
    )
