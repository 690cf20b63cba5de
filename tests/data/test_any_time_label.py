"""The same series under every form of time label, in any row order, gives one answer."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

import regimes
from examples import FORECASTERS, MODELS
from time_forms import FOREIGN_FORMS, FORMS, ROWS, foreign_table

WIND, NOISE = np.random.default_rng(0).standard_normal((2, ROWS))
Y = 5 * expit(np.arange(ROWS) - 19.5) + WIND * np.where(np.arange(ROWS) < 20, 1, -1) + 0.2 * NOISE
SMOOTH = 5 * expit(np.arange(ROWS) - 19.5) + 0.2 * NOISE


@pytest.fixture(autouse=True)
def _one_prior_for_every_calendar(monkeypatch):
    """`Forecaster` expects slower trends where the rows are months than where they are years."""
    monkeypatch.setattr("regimes._baseline.prior._SLOWEST", 1)


def fit(name, table, time):
    """The model, and its answer as numbers: first one for each of the table's rows."""
    y, smooth = np.asarray(table["y"]), np.asarray(table["smooth"])

    def only(*columns):
        wanted = [c for c in columns if c in getattr(table, "column_names", table.columns)]
        return table[wanted] if isinstance(table, pd.DataFrame) else table.select(wanted)

    if name in FORECASTERS:
        x = only("when", "smooth")
        options = {"season": 4} if name == "Forecaster" else {"n_states": 1, "penalty": None}
        model = getattr(regimes, name)(time=time, n_jobs=1, **options).fit(x)
        return model, lambda m: [m.predict(x)["smooth"], m.forecast(x, 3).table()["mean"]]
    if name == "ChangeSurface":
        x = only("when") if time else table.index.to_frame(index=False)
        model = regimes.ChangeSurface(
            n_starts=1, kernel="rbf", surface_form="linear", season=False, n_regimes=2, n_jobs=1
        ).fit(x, smooth)
        return model, lambda m: [m.predict(x), m.surface(x).sum(axis=0), m.evidence_gain_]
    x = only("when", "wind")
    options = {"sparsity": 0.01, "fusion": 0.2} if name == "FusedLassoRegression" else {}
    model = getattr(regimes, name)(n_jobs=1, **options).fit(x, y, time)
    return model, lambda m: [m.predict(x), m.change_points_, m.coef_]


def table_of(labels, order, in_index):
    table = pd.DataFrame({"wind": WIND, "y": Y, "smooth": SMOOTH}, labels.rename("when")).iloc[
        order
    ]
    return table if in_index else table.reset_index()


def offset(label):
    return label.utcoffset() if hasattr(label, "utcoffset") else None


@functools.cache
def reference(name):
    model, read = fit(name, table_of(pd.Index(np.arange(ROWS)), slice(None), False), "when")
    if name == "ChangeSurface":
        assert model.transitions()["midpoint"].round().between(18, 21).tolist() == [True]
    elif name not in FORECASTERS:
        assert {19, 20} & set(model.change_points_)
    return [np.asarray(part) for part in read(model)]


def assert_same_answer(name, table, time, order, folder):
    model, read = fit(name, table, time)
    model.save(folder / "model")
    loaded = regimes.load(folder / "model")
    by_row, *rest = reference(name)
    for each in (model, loaded):
        for found, expected in zip(read(each), [by_row[order], *rest], strict=True):
            assert_allclose(np.asarray(found), expected, rtol=1e-5, atol=1e-5)
    assert loaded.summary() == model.summary()
    return model, loaded


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=max(settings().max_examples // 100, 3))
@given(order=st.permutations(range(ROWS)), in_index=st.booleans())
def test_pandas_labels(name, form, order, in_index, tmp_path):
    labels = FORMS[form]
    # Numbers in an index may be row numbers, so they have to be named.
    time = None if in_index and not any(word in form for word in ("yyyymm", "years")) else "when"
    table = table_of(labels, order, in_index and (time is None or name != "ChangeSurface"))
    model, loaded = assert_same_answer(name, table, time, order, tmp_path)
    if hasattr(model, "change_times_"):
        for each in (model, loaded):
            wanted = labels[model.change_points_]
            assert list(each.change_times_) == list(wanted)
            assert list(map(offset, each.change_times_)) == list(map(offset, wanted))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", FOREIGN_FORMS)
@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=max(settings().max_examples // 100, 3))
@given(order=st.permutations(range(ROWS)))
def test_polars_and_arrow_labels(name, form, order, tmp_path):
    times = FOREIGN_FORMS[form]
    times = times.gather(order) if hasattr(times, "gather") else times.take(order)
    table = foreign_table(times, wind=WIND[order], y=Y[order], smooth=SMOOTH[order])
    assert_same_answer(name, table, "when", order, tmp_path)


@pytest.mark.parametrize("form", [form for form in FORMS if not form.startswith(("days", "nano"))])
@pytest.mark.parametrize(
    "name", ["ChangePointRegression", "ChangeSurface", "LinearDynamicalSystem"]
)
def test_the_data_are_drawn_in_order_at_distinct_places(name, form):
    model, _ = fit(name, table_of(FORMS[form], slice(None, None, -1), False), "when")
    (line,) = (line for line in model.plot().axes[0].lines if line.get_label() == "observed")
    places, values = line.get_xydata().T
    expected = Y if name == "ChangePointRegression" else SMOOTH
    assert_allclose(values[np.argsort(places)], expected, atol=1e-6)


@given(st.permutations(range(120)), st.sampled_from(["p{}", "{}"]))
@settings(max_examples=4)
def test_the_row_order_of_a_panel_does_not_matter(order, pattern):
    who, visit = np.divmod(np.arange(120), 10)
    level = np.random.default_rng(0).standard_normal((12, 10)).cumsum(axis=1).ravel()
    table = pd.DataFrame({"who": [pattern.format(k) for k in who], "visit": visit, "y": level})
    fits = [
        regimes.LinearDynamicalSystem(id="who", time="visit", n_states=1).fit(rows)
        for rows in (table, table.iloc[order])
    ]
    pd.testing.assert_frame_equal(fits[0].validation_, fits[1].validation_)
    assert_allclose(fits[0].params_.transition, fits[1].params_.transition)
