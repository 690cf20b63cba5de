"""The simulations of Herlands et al. (2019), and how rarely a change is imagined."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from _shared import SEED, picture, run, show
from regimes import ChangeSurface
from regimes.surface import Simulation, SpectralMixture, simulate
from sparse_spectrum import sparse_spectrum_predictions


def aligned(model: ChangeSurface, data: Simulation) -> tuple[np.ndarray, list[int]]:
    """The weight of the true first function, and the regimes in the truth's order."""
    weights = model.surface(data.X)
    first = int(np.argmin(np.mean((weights - data.surface[:, None]) ** 2, axis=0)))
    return weights[:, first], [first, 1 - first]


def surface_error(model: ChangeSurface, data: Simulation) -> float:
    return float(np.sqrt(np.mean((aligned(model, data)[0] - data.surface) ** 2)))


def covered(distribution: Any, truth: np.ndarray) -> float:
    lower, upper = distribution.interval(0.95)
    return float(np.mean((lower <= truth) & (truth <= upper)))


def recovery() -> None:
    errors, coverages = [], []
    for seed in range(10):
        data = simulate(random_state=SEED + seed)
        model = ChangeSurface().fit(data.X, data.y)
        errors.append(surface_error(model, data))
        for regime, truth in zip(aligned(model, data)[1], data.latent.T, strict=True):
            coverages.append(
                covered(model.counterfactual(data.X, regime), truth)
                if model.change_detected_
                else 0
            )
    row = {
        "median surface RMSE": np.median(errors),
        "largest": max(errors),
        "under 0.10": int(np.sum(np.array(errors) < 0.1)),
        "coverage of 95% bands": np.mean(coverages),
    }
    show("Ten data sets on the 50 x 50 grid", [row])


def knowing_the_truth(data: Simulation, held: np.ndarray) -> np.ndarray:
    squares = np.sum((data.X[:, None] - data.X) ** 2, axis=2)
    scales = {0.2: data.surface, 0.7: 0.5 * (1 - data.surface)}
    covariance = sum(
        np.outer(s, s) * np.exp(-squares / (2 * length**2)) for length, s in scales.items()
    )
    own = covariance[~held][:, ~held] + 0.02**2 * np.eye(np.sum(~held))
    return covariance[held][:, ~held] @ np.linalg.solve(own, data.y[~held])


def prediction() -> None:
    """Table 2."""
    rows = []
    for seed in range(5):
        data = simulate(random_state=SEED + seed)
        held = np.random.default_rng(SEED + seed).permutation(2500) < 500
        x, y, test = data.X[~held], data.y[~held], data.X[held]
        guesses = {
            "the true surface and kernels": knowing_the_truth(data, held),
            "ChangeSurface": ChangeSurface().fit(x, y).predict(test),
            "stationary spectral mixture": ChangeSurface(n_regimes=1, kernel=SpectralMixture(3))
            .fit(x, y)
            .predict(test),
            "sparse spectrum": sparse_spectrum_predictions(x, y, test, learn_frequencies=True),
            "sparse spectrum, fixed": sparse_spectrum_predictions(
                x, y, test, learn_frequencies=False
            ),
        }
        rows.append(
            {
                name: np.mean((guess - data.y[held]) ** 2) / np.var(data.y[held])
                for name, guess in guesses.items()
            }
        )
    table = pd.DataFrame(rows)
    ratios = table.div(table.iloc[:, 0], axis=0)
    columns = {
        "median NMSE": table.median(),
        "median ratio to the first": ratios.median(),
        "sets where ours is better": table.gt(table["ChangeSurface"], axis=0).sum(),
    }
    show(
        "A fifth of the points held out, five data sets",
        pd.DataFrame(columns).rename_axis("predictor").reset_index(),
    )


def no_change() -> None:
    """Figure 11, and the calibration of the threshold."""
    rng, line = np.random.default_rng(SEED), np.arange(112.0)[:, None]

    def grid() -> tuple[np.ndarray, np.ndarray]:
        data = simulate(kind="none", random_state=rng)
        return data.X, data.y

    def smooth() -> np.ndarray:
        return (
            np.convolve(rng.standard_normal(172), np.exp(-(np.linspace(-3, 3, 61) ** 2)), "valid")
            / 3.5
        )

    cases = {
        "the first regime alone, 50 x 50": (grid, 20),
        "white noise, 112 points": (lambda: (line, rng.standard_normal(112)), 60),
        "Poisson counts, 112 points": (lambda: (line, rng.poisson(1.7, 112)), 60),
        "t(3) noise, 112 points": (lambda: (line, rng.standard_t(3, 112)), 60),
        "a smooth curve and noise, 112 points": (
            lambda: (line, smooth() + 0.5 * rng.standard_normal(112)),
            60,
        ),
    }
    rows = []
    for name, (draw, count) in cases.items():
        fits = [
            (m.change_detected_, m.evidence_gain_)
            for m in (ChangeSurface().fit(*draw()) for _ in range(count))
        ]
        detected, gains = np.transpose(fits)
        rows.append(
            {
                "data": name,
                "sets": count,
                "changes reported": int(detected.sum()),
                "median gain": np.median(gains),
                "largest": gains.max(),
            }
        )
    show("Data without a change", rows)


def consistency() -> None:
    """Figure 9."""
    data, rows = simulate(30, random_state=SEED), []
    figure = Figure(figsize=(10, 3.2), layout="constrained")

    def random_start(seed: int) -> dict[str, Any]:
        rng = np.random.default_rng(seed)
        centre, direction = rng.uniform(-0.6, 0.6, 2), rng.standard_normal(2)
        return {
            "n_starts": 1,
            "n_kernel_draws": 1,
            "intervention": lambda x: (x - centre) @ direction > 0,
        }

    for name, options in {"one random start": random_start, "default": lambda _: {}}.items():
        models = [
            ChangeSurface(random_state=seed, test_change=False, **options(seed)).fit(data.X, data.y)
            for seed in range(10)
        ]
        surfaces = np.array([aligned(model, data)[0] for model in models])
        errors = [surface_error(model, data) for model in models]
        rows.append(
            {
                "starts": name,
                "median RMSE": np.median(errors),
                "largest": max(errors),
                "mean sd over seeds": surfaces.std(axis=0).mean(),
            }
        )
    draw(
        figure,
        {
            "true surface": data.surface,
            "mean over seeds": surfaces.mean(axis=0),
            "sd over seeds": surfaces.std(axis=0),
        },
    )
    show("One 30 x 30 data set, ten seeds", rows)
    picture(figure, "consistency")


def draw(figure: Any, fields: dict[str, np.ndarray]) -> None:
    for ax, (title, values) in zip(figure.subplots(1, len(fields)), fields.items(), strict=True):
        figure.colorbar(ax.imshow(values.reshape(round(len(values) ** 0.5), -1)), shrink=0.7)
        ax.set(title=title, xticks=[], yticks=[])


def background() -> None:
    """Figures 12 and 13."""
    rows, figure = [], Figure(figsize=(15, 3), layout="constrained")
    for seed in range(3):
        data = simulate(kind="background", random_state=SEED + seed)
        model = ChangeSurface(background=True).fit(data.X, data.y)
        bands = {
            name: covered(model.component(data.X, i), data.latent[:, 1 - i])
            for i, name in enumerate(["background", "addition"])
        }
        rows.append(
            {"surface RMSE": surface_error(model, data)}
            | {f"{name} covered": share for name, share in bands.items()}
        )
    show("The background model, three data sets", rows)
    surfaces = {"true surface": data.surface, "fitted surface": aligned(model, data)[0]}
    draw(
        figure,
        {
            "data": data.y,
            **surfaces,
            "true background": data.latent[:, 1],
            "fitted background": model.component(data.X, 0).mean,
        },
    )
    picture(figure, "background")


def counts() -> None:
    """Figure 14."""
    rows, figure = [], Figure(figsize=(12, 3), layout="constrained")
    for level, options in {1: {"noise": "regime"}, 100: {"target_transform": "sqrt"}}.items():
        for seed in range(3):
            data = simulate(noise_sd=0, random_state=SEED + seed)
            mean = level * np.exp(data.y)
            y = np.random.default_rng(seed).poisson(mean)
            model = ChangeSurface(test_change=False, **options).fit(data.X, y)
            error = np.mean((model.predict(data.X) - mean) ** 2) / mean.var()
            rows.append(
                {
                    "typical count": level,
                    "options": options,
                    "surface RMSE": surface_error(model, data),
                    "NMSE of the mean": error,
                }
            )
    show("Counts from a log-Gaussian Cox process", rows)
    draw(
        figure,
        {
            "counts": y,
            "fitted": model.predict(data.X),
            "true surface": data.surface,
            "fitted surface": aligned(model, data)[0],
        },
    )
    picture(figure, "counts")


if __name__ == "__main__":
    run(recovery, prediction, no_change, consistency, background, counts)
