import contextlib
import io
import json
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import regimes
from dynamics.oracles import random_system
from examples import MODELS, example
from regimes.surface import Matern, Periodic
from saved_examples import CASES

# Written once, by the release that introduced each format version. Never regenerate them.
SAVED = Path(__file__).parent / "saved"
FIXTURES = sorted(SAVED.glob("v*/*.regimes"))
VERSIONS = ["v1", "v2"]


def reloaded(model, folder, **options):
    model.save(folder / "model")
    return regimes.load(folder / "model", **options)


def rewritten(source, target, change):
    """A copy with valid checksums, in which ``change`` has edited the members."""
    with zipfile.ZipFile(source) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["model.json"] = json.loads(members["model.json"])
    change(members)
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, bytes) else json.dumps(content))
    return target


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_is_the_saved_one(name, tmp_path):
    case = example(name)
    model = case.fitted()
    loaded = reloaded(model, tmp_path)
    assert_array_equal(loaded.predict(case.X), model.predict(case.X))
    assert loaded.summary() == model.summary()
    assert loaded.get_params() == model.get_params()
    assert vars(loaded).keys() == vars(model).keys()


@pytest.mark.parametrize("name", MODELS)
def test_models_saved_by_every_release_still_open(name):
    files = [file for file in FIXTURES if file.stem == name]
    assert len(files) == len(VERSIONS) - (name == "Forecaster")
    for file in files:
        model, expected = regimes.load(file), json.loads(file.with_suffix(".json").read_text())
        assert_allclose(model.predict(example(name).X), expected, atol=1e-7)
        assert len(model.summary()) > 100
        assert model.plot().axes


def assert_answers(case, model, expected):
    # A surface's means were saved without what the noise adds to them after a transform.
    corrected = isinstance(model, regimes.ChangeSurface) and model.target_transform_
    for found, wanted in zip(case.numbers(model), expected, strict=True):
        assert_allclose(found, wanted, rtol=1e-4, atol=2e-3 if corrected else 1e-6)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", CASES)
def test_every_kind_of_fit_answers_as_when_saved_and_can_be_saved_again(version, name, tmp_path):
    case, folder = CASES[name], SAVED / version / "variety"
    expected = json.loads((folder / "answers.json").read_text())[name]
    model = regimes.load(folder / f"{name}.regimes", case.surface_form)
    again = reloaded(model, tmp_path, surface_form=case.surface_form)
    for each in (model, again):
        assert_answers(case, each, expected)
    assert again.summary() == model.summary()
    assert again.plot().axes


def test_a_saved_trend_and_season_predict_as_they_did():
    model = regimes.load(SAVED / "v2" / "variety" / "breaks_seasonal.regimes")
    expected = json.loads((SAVED / "v2" / "variety" / "breaks_seasonal.json").read_text())
    ahead = pd.date_range("2011-06", periods=12, freq="MS")
    assert_allclose(model.predict(pd.DataFrame({"price": np.ones(12)}, ahead)), expected["ahead"])
    assert_allclose(model.trends().iloc[:, 2:], expected["trends"])
    assert model.change_kinds_ == ["slope"]
    assert "wild" in model.summary()


def test_migration_mends_the_zones_that_version_1_wrote_badly():
    folder = SAVED / "v1" / "variety"
    (change,) = regimes.load(folder / "breaks_offset.regimes").change_times_
    assert str(change) == "2021-03-31 00:00:00+05:30"
    assert (
        str(regimes.load(folder / "surface_zone.regimes").transitions()["midpoint"].dt.tz)
        == "Europe/London"
    )


def paths(node, path=""):
    """The dotted keys that lead to the values of a state."""
    if (
        isinstance(node, dict)
        and "type" not in node
        and not path.endswith(("fitted_with", "arguments"))
    ):
        return {each for key, value in node.items() for each in paths(value, f"{path}.{key}")}
    if isinstance(node, list) and node:
        return {each for item in node for each in paths(item, path)}
    return {path[1:]}


@pytest.mark.parametrize("name", [*CASES, "FusedLassoRegression", "Forecaster"])
def test_the_state_has_the_keys_of_its_fixture_and_the_manual_lists_them(name, tmp_path):
    """A change to what is written needs a new format version."""
    fixture = SAVED / "v2" / ("variety" if name in CASES else "") / f"{name}.regimes"
    regimes.load(fixture, CASES[name].surface_form if name in CASES else None).save(
        tmp_path / "model"
    )
    old, new = (
        json.loads(zipfile.Path(file, "model.json").read_text())
        for file in (fixture, tmp_path / "model")
    )
    assert new["version"] == 2
    optional = ("fences.", "widening.", "lasting_parts") if name.startswith("system") else ()
    optional += ("baseline.",) if name.startswith("surface") else ()
    if name.startswith(("breaks", "ChangePoint", "Fused")):
        optional = ("kinds", "wild", "background", "data.trials", "data.target_transform")
        optional += tuple(f"search.{k}" for k in ("log_scale", "signal_share", "dispersion", "sds"))
        optional += tuple(f"fitted_with.{k}" for k in ("trend", "season", "change_kind"))
        optional += ("fitted_with.shared", "fitted_with.target_transform")
    old_paths = {path for path in paths(old["state"]) if not path.startswith(optional)}
    assert {path for path in paths(new["state"]) if not path.startswith(optional)} == old_paths
    manual = (Path(__file__).parents[2] / "docs" / "saved-models.md").read_text("utf-8")
    listed = {word for span in re.findall("`([^`]+)`", manual) for word in span.split(".")}
    assert {key for path in paths(new["state"]) for key in path.split(".")} <= listed


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_generator_goes_on_as_the_original_does(name, tmp_path):
    model = example(name).fitted(random_state=np.random.default_rng(1))
    model.random_state.spawn(3)
    loaded = reloaded(model, tmp_path)
    for draw in (lambda rng: rng.spawn(1)[0].random(), lambda rng: rng.random()):
        assert draw(loaded.random_state) == draw(model.random_state)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-10-30", periods=80, freq="h", tz="Europe/Berlin"),
        pd.date_range("2021-10-30T00:00+05:30", periods=80),
        pd.period_range("1990Q1", periods=80, freq="Q", name="quarter"),
        pd.Index(pd.date_range("2020", periods=80).date),
        pd.date_range("2020", periods=80).strftime("%d %b %Y"),
        pd.to_timedelta(np.arange(80), unit="h"),
        pd.CategoricalIndex(
            [f"v{k}" for k in range(80)], [f"v{k}" for k in range(80)], ordered=True
        ),
        pd.Index(np.arange(80), dtype="Int64"),
    ],
)
def test_time_labels_survive(times, tmp_path):
    case = example("ChangePointRegression")
    model = case.model.fit(case.X, case.y, times)
    loaded = reloaded(model, tmp_path)
    assert list(loaded.change_times_) == [times[30]]
    assert_array_equal(loaded.predict(case.X, times), model.predict(case.X, times))


def test_options_of_every_type_survive(tmp_path):
    graph = pd.DataFrame([[0, 1.0], [1, 0]], ["wind", "rain"], ["wind", "rain"])
    model = example("ChangePointRegression").fitted(
        graph=graph, change_points=np.array([30]), random_state=np.random.default_rng(5)
    )
    loaded = reloaded(model, tmp_path)
    assert_frame_equal(loaded.graph, graph)
    assert loaded.random_state.random() == model.random_state.random()
    options = {"kernel": [Matern(0.5), Periodic(1.0)], "intervention": pd.Timestamp("2021-06-01")}
    assert (
        reloaded(example("ChangeSurface").fitted(**options), tmp_path).get_params().items()
        >= options.items()
    )
    start = random_system(2, 2)
    model = example("LinearDynamicalSystem").fitted(
        initial_params=start, fixed={"offset": [0, 0]}, random_state=np.random.RandomState(1)
    )
    assert_array_equal(reloaded(model, tmp_path).initial_params.emission, start.emission)


def test_a_feature_map_is_passed_again_and_checked(tmp_path):
    def features(x):
        return np.column_stack([np.ones(len(x)), x])

    case = example("ChangeSurface")
    model = case.fitted(surface_form=features)
    assert_array_equal(
        reloaded(model, tmp_path, surface_form=features).surface(case.X), model.surface(case.X)
    )
    with pytest.raises(ValueError, match="Pass it again"):
        regimes.load(tmp_path / "model")
    with pytest.raises(ValueError, match="not the feature map"):
        regimes.load(tmp_path / "model", lambda x: features(x) ** 2)


def test_a_save_killed_midway_leaves_the_old_file(tmp_path):
    target = tmp_path / "model"
    target.write_bytes(FIXTURES[0].read_bytes())
    code = (
        "import os, sys, numpy, regimes\n"
        "model = regimes.load(sys.argv[1])\n"
        "numpy.lib.format.write_array = lambda *args, **options: os._exit(9)\n"
        "model.save(sys.argv[2])"
    )
    assert subprocess.run([sys.executable, "-c", code, FIXTURES[1], target]).returncode == 9
    assert target.read_bytes() == FIXTURES[0].read_bytes()


def test_a_failed_save_leaves_nothing_behind(tmp_path, monkeypatch):
    def full_disk(*args, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        regimes.load(FIXTURES[0]).save(tmp_path / "model")
    assert list(tmp_path.iterdir()) == []


def test_a_newer_format_is_refused(tmp_path):
    newer = rewritten(
        FIXTURES[0], tmp_path / "model", lambda members: members["model.json"].update(version=99)
    )
    with pytest.raises(ValueError, match=r"newer regimes.*version 99"):
        regimes.load(newer)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    buffer = io.BytesIO()
    np.save(buffer, np.array([{}], dtype=object))
    (tmp_path / "pickle").write_bytes(pickle.dumps(regimes.load(FIXTURES[0])))
    rewritten(
        FIXTURES[0],
        tmp_path / "array",
        lambda members: members.update({"0.npy": buffer.getvalue()}),
    )
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *args, **options: pytest.fail("unpickled"))
    for name in ("pickle", "array"):
        with pytest.raises(ValueError, match="damaged, or is not a model"):
            regimes.load(tmp_path / name)


def test_a_model_that_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setenv("REGIMES_MAX_UNPACKED_GB", "1e-6")
    with pytest.raises(ValueError, match="REGIMES_MAX_UNPACKED_GB"):
        regimes.load(FIXTURES[0])


@settings(max_examples=5 * settings().max_examples)
@given(st.sampled_from(FIXTURES), st.floats(0, 0.9999), st.integers(0, 255), st.booleans())
def test_damage_is_reported_or_harmless(tmp_path, file, place, byte, truncate):
    content = bytearray(file.read_bytes())
    content[int(place * len(content))] = byte
    (tmp_path / "model").write_bytes(content[: int(place * len(content))] if truncate else content)
    try:
        model = regimes.load(tmp_path / "model")
    except ValueError as error:
        assert str(tmp_path) in str(error)  # noqa: PT017
    else:
        x = example(file.stem).X
        assert_array_equal(model.predict(x), regimes.load(file).predict(x))


def leaves(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        if isinstance(node[key], dict | list):
            yield from leaves(node[key])
        else:
            yield node, key


@settings(max_examples=5 * settings().max_examples)
@given(
    st.sampled_from(FIXTURES),
    st.integers(0, 10**6),
    st.sampled_from([None, -1, 0, 1, 2, 7, 1e300, "", "rbf", [], {}]),
)
@pytest.mark.filterwarnings("ignore")
def test_an_edited_document_cannot_crash_the_interpreter(tmp_path, file, place, value):
    def edit(members):
        places = list(leaves(members["model.json"]))
        node, key = places[place % len(places)]
        node[key] = value

    try:
        model = regimes.load(rewritten(file, tmp_path / "model", edit))
    except ValueError:
        return
    assert type(model).__name__ == file.stem
    with contextlib.suppress(Exception):  # the values are wrong, so any error will do
        model.predict(example(file.stem).X)
