import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import regimes
from examples import example
from regimes.cli import main


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    breaks, surface = example("ChangePointRegression"), example("ChangeSurface")
    breaks.X.assign(cases=breaks.y).to_csv("breaks.csv")
    surface.X.assign(cases=surface.y, town=np.where(surface.X["east"], "=1+1", "Köln")).to_csv(
        "surface.csv", index=False
    )
    example("LinearDynamicalSystem").X.to_csv("series.csv")


def run(command, status=0):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_breaks_gives_the_models_answer_in_every_form(tmp_path):
    command = "breaks breaks.csv --target CASES --features wind,rain"
    result = run(f"{command} --json --csv out.csv --report out.html --save model")
    found, model = json.loads(result.stdout), example("ChangePointRegression").fitted()
    assert (found["change_points"], found["change_times"]) == ([30], ["2022-07-01"])
    assert_allclose(found["coef"], model.coef_)
    assert_allclose(regimes.load("model").coef_, model.coef_)
    assert pd.read_csv("out.csv")["time"].tolist() == ["2022-07-01"]
    assert f"regimes {command} --json" in (tmp_path / "out.html").read_text()
    assert run(command).stdout.strip() == model.summary()


def test_surface_names_the_places_and_keeps_formulas_out_of_the_csv():
    result = run(
        "surface surface.csv --target cases --inputs east,month --n-starts 3 --surface-form "
        "linear --json --csv out.csv"
    )
    rows = json.loads(result.stdout)["transitions"]
    assert [(row["town"], row["midpoint"][:4]) for row in rows] == [
        ("Köln", "2021"),
        ("=1+1", "2021"),
    ]
    assert pd.read_csv("out.csv")["town"].tolist() == ["Köln", "'=1+1"]
    assert result.stderr == ""


def test_forecast_continues_the_dates():
    case = example("LinearDynamicalSystem")
    rows = json.loads(
        run("forecast series.csv --steps 2 --n-states 2 --json --report out.html").stdout
    )["forecast"]
    assert [row["time"] for row in rows[::2]] == ["2026-09-01", "2026-10-01"]
    assert_allclose(
        [row["mean"] for row in rows], case.fitted().forecast(case.X, 2).mean.to_numpy().ravel()
    )
    assert (
        "At 2026-10-01, sales is expected to be"
        in run("forecast series.csv --steps 2 --n-states 2").stdout
    )


def test_forecast_with_inputs():
    pd.DataFrame({"stock": [0.5, 0.1]}).to_csv("future.csv", index=False)
    result = run(
        "forecast series.csv --steps 2 --inputs stock --future-inputs future.csv --json --report "
        "out.html"
    )
    assert [row["channel"] for row in json.loads(result.stdout)["forecast"]] == ["sales", "sales"]


@pytest.mark.parametrize(
    ("command", "headline"),
    [
        ("breaks surface.csv --target cases", "A change was found in"),
        (
            "surface surface.csv --target cases --inputs month",
            "A change was found in 2 of 2 groups by town.",
        ),
        ("forecast surface.csv --steps 1 --columns cases", "Forecasts for 2 groups by town."),
    ],
)
def test_by_fits_each_group(command, headline):
    assert run(f"{command} --by town --csv out.csv --report out.html").stdout.startswith(headline)
    assert set(pd.read_csv("out.csv")["town"]) == {"Köln", "'=1+1"}
    assert json.loads(run(f"{command} --by town --json").stdout)["errors"] == {}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("breaks breaks.csv --target caess", "Did you mean 'cases'?"),
        ("breaks nowhere.csv --target cases", "does not exist"),
        ("breaks breaks.csv --target cases --features cases", "is the target"),
        ("breaks breaks.csv --target cases --min-size 500", "only 80 rows"),
        ("breaks breaks.csv --target cases --csv breaks.csv", "would overwrite"),
        ("breaks breaks.csv --target cases --report no/out.html", "no folder"),
        ("breaks surface.csv --target town", "'Köln' at row 0"),
        ("breaks surface.csv --target cases --by town --save model", "does not go with --by"),
        ("surface surface.csv --target cases --inputs town,month", "'Köln'"),
        ("forecast surface.csv --steps 1", "--id"),
        ("forecast series.csv --steps 99999999", "REGIMES_MAX_FORECAST_STEPS"),
        ("forecast series.csv --steps 1 --inputs stock", "--future-inputs"),
    ],
)
def test_bad_input_gets_status_2_and_a_short_message(command, message):
    result = run(f"{command} --json", 2)
    assert message in result.stderr
    assert result.stdout == ""


def test_messages_name_flags(tmp_path):
    (tmp_path / "vague.csv").write_text("day,y\n01/02/2020,1\n02/02/2020,\n03/02/2020,3\n")
    assert "--dayfirst or --monthfirst" in run("breaks vague.csv --target y", 2).stderr
    assert '--missing "drop"' in run("breaks vague.csv --target y --dayfirst", 2).stderr
    assert (
        "from 2020-02-01 to 2020-02-03"
        in run("breaks vague.csv --target y --dayfirst --missing drop").stdout
    )


def test_help_has_examples_and_imports_no_numerics():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "regimes", "surface", "--help"],
        capture_output=True,
        text=True,
    )
    assert "Examples:" in shown.stdout
    assert "click" in shown.stderr
    assert "numpy" not in shown.stderr


@pytest.mark.kernel
def test_the_demo_finds_the_known_results(tmp_path):
    printed = run("demo --out pictures").stdout
    for finding in (
        "changed once: at 1899",
        "disasters changed around 188",
        "drive the 3 series",
    ):
        assert finding in printed
    assert len(list((tmp_path / "pictures").glob("*.png"))) == 3


def test_the_bike_file_as_found(real_file):
    found = json.loads(
        run(
            f"breaks {real_file('bike_day.csv')} --target cnt --features temp,hum,windspeed --json"
        ).stdout
    )
    assert any("2012-01" < time < "2012-04" for time in found["change_times"])
