"""The bounds on the log-determinant: their accuracy and time, and what training on them does."""

import warnings
from functools import partial

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from _shared import SEED, in_turns, run, show, timed
from regimes import ChangeSurface
from regimes._runtime.native import core
from regimes.surface import fiedler_logdet, simulate, weyl_logdet
from regimes.surface._backends.grid import interpolation_grid
from regimes.surface._backends.vecchia import VecchiaApproximation
from regimes.surface._prior.priors import Prior
from regimes.surface._training.objective import Objective
from surface_accuracy import surface_error

NOISE = 0.01


def bounds() -> None:
    """Figures 5 and 6: sums of RBF kernels on square grids."""
    rows = []
    for count in (2, 3):
        for side in (16, 32, 64):
            axis = np.linspace(-1, 1, side)
            factors = [
                np.exp(-((axis - axis[:, None]) ** 2) / (2 * length**2))
                for length in (0.2, 0.7, 0.4)[:count]
            ]
            spectra = [np.kron(*[np.linalg.eigvalsh(factor)] * 2) for factor in factors]
            matrix = sum(np.kron(factor, factor) for factor in factors) + NOISE * np.eye(side**2)
            calls = {
                "true": lambda matrix=matrix: 2 * np.log(np.diag(np.linalg.cholesky(matrix))).sum()
            }
            calls |= {
                f"Weyl {m}": partial(weyl_logdet, spectra, NOISE, m)
                for m in ("exact", "greedy", "middle")
            }
            calls |= {"Fiedler": partial(fiedler_logdet, spectra, NOISE)} if count == 2 else {}
            results = zip(calls, in_turns(*calls.values(), rounds=2), strict=True)
            cells = {
                name: f"{value:,.0f} ({1000 * seconds:.2g} ms)"
                for name, (seconds, value) in results
            }
            rows.append(
                {"kernels": count, "n": side**2, **cells, "Fiedler": cells.get("Fiedler", "")}
            )
    show("Log-determinants, and the time for each", rows)


def interpolation() -> None:
    """Figure 7: the Weyl objective at fixed parameters, on ever coarser KISS-GP grids."""
    data, rows = simulate(random_state=SEED), []
    fit = ChangeSurface(kernel="rbf").fit(data.X, data.y)._fitted
    vecchia, prior = (
        VecchiaApproximation.of(fit.state, fit.data, np.arange(2500), 10, 1),
        Prior(fit.state.fourier_features),
    )
    backends = {"none: exact": core.dense_backend(fit.data.points, None)}
    for share in (1, 0.75, 0.5, 0.25):
        grid = interpolation_grid(fit.data.points, np.full(2, 2 / 49 / share + 1e-9))
        backends[" x ".join(map(str, grid.shape))] = core.bound_backend(
            grid, vecchia.backend, "middle", 0
        )
    for name, backend in backends.items():
        objective = Objective(fit.state, vecchia, prior, backend=backend)
        objective.value(fit.state)  # the first call builds the tables of lags
        seconds, value = timed(partial(objective.value, fit.state))
        rows.append({"grid": name, "negative log posterior": value, "seconds": seconds})
    show("The Weyl objective on the 50 x 50 simulation, by KISS-GP grid", rows)


def training() -> None:
    sets, rows = [simulate(26, random_state=SEED + seed) for seed in range(3)], []
    for logdet in ("auto", "weyl", "weyl-greedy", "weyl-exact", "fiedler"):
        model = ChangeSurface(kernel="rbf", logdet=logdet, test_change=False, max_iter=100)
        errors = [surface_error(model.fit(data.X, data.y), data) for data in sets]
        rows.append({"logdet": logdet, "least": min(errors), "largest": max(errors)})
    show("Surface RMSE on three 26 x 26 data sets", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    run(bounds, interpolation, training)
