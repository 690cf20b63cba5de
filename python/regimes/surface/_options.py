"""`ChangeSurface`'s options, checked."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from regimes._data import checks as check
from regimes._data.checks import Floats
from regimes._runtime.errors import InputError
from regimes._runtime.native import core
from regimes.surface._prior.kernels import KernelChoice, kernel_choices
from regimes.surface._rules import MOST_REGIMES

BOUNDS = {"weyl": "middle", "weyl-greedy": "greedy", "weyl-exact": "exact", "fiedler": "fiedler"}
_STARTS, _KERNEL_DRAWS = 12, 4
MAX_ITER = 500


@dataclass(frozen=True)
class Arguments:
    """As the user gave them."""

    n_regimes: int | None
    trend: bool | None
    season: Any
    site: str | int | None
    background: bool | str
    kernel: Any
    surface_form: Any
    target_transform: str | None
    noise: str
    time: str | int | None
    engine: str
    logdet: str
    n_starts: int | None
    n_kernel_draws: int | None
    intervention: Any
    sharpness: float
    heavy_tails: bool | None
    test_change: bool
    max_iter: int | None
    random_state: Any


@dataclass(frozen=True)
class Options:
    """``ordered`` says that the regimes are not interchangeable.

    ``regimes`` are the numbers that may be chosen, and ``loadings`` are for one of them.
    ``for_processes`` says that the user set an option that only Gaussian process regimes use.
    """

    regimes: range
    trend: bool | None
    background: bool | str
    for_processes: bool
    loadings: Floats
    kernels: tuple[KernelChoice, ...]
    ordered: bool
    noises: int
    engine: str
    bound: str | None
    n_starts: int
    n_kernel_draws: int
    sharpness: float
    heavy_tails: bool | None
    test_change: bool
    max_iter: int

    @classmethod
    def of(cls, given: Arguments) -> "Options":
        asked = check.optional_integer("n_regimes", given.n_regimes, least=1)
        regimes = asked or 2
        fixed = (
            asked
            or given.intervention is not None
            or isinstance(given.kernel, list | tuple)
            or given.logdet != "auto"
        )
        if regimes > core.most_regimes:
            raise InputError(f"n_regimes must be at most {core.most_regimes}; got {regimes}.")
        background = check.choice("background", given.background, [False, True, "shared"])
        loadings = loadings_for(regimes, background)
        kernel = given.kernel
        if background == "shared" and isinstance(kernel, list | tuple) and len(kernel) == regimes:
            kernel = ["spectral", *kernel]
        kernels = kernel_choices(kernel, loadings.shape[1])
        by_regime = check.choice("noise", given.noise, ["shared", "regime"]) == "regime"
        engine = check.choice(
            "engine", given.engine, ["auto", "dense", "kronecker", "ski", "neighbors"]
        )
        bound = BOUNDS.get(check.choice("logdet", given.logdet, ["auto", *BOUNDS]))
        if bound and by_regime:
            raise InputError(
                f'logdet={given.logdet!r} needs one noise level, so not noise="regime".'
            )
        if bound and engine in ("dense", "neighbors"):
            raise InputError(
                f'logdet={given.logdet!r} needs engine="kronecker" or "ski", not {engine!r}.'
            )
        if bound == "fiedler" and len(kernels) > 2:
            raise InputError(
                f'logdet="fiedler" takes two terms, but this model has {len(kernels)}. Use "weyl".'
            )
        if given.intervention is not None and regimes != 2:
            raise InputError(f"intervention needs n_regimes=2; got {regimes}.")
        heavy_tails = check.choice("heavy_tails", given.heavy_tails, [None, True, False])
        sharpness = check.number("sharpness", given.sharpness)
        if given.site is not None and (heavy_tails or bound or callable(given.intervention)):
            raise InputError(
                "heavy_tails=True, logdet and a function as intervention need the sites' "
                "positions, so they do not go with site. Pass the names to fit as site_names."
            )
        return cls(
            regimes=range(regimes, (regimes if fixed else MOST_REGIMES) + 1),
            trend=check.choice("trend", given.trend, [None, True, False]),
            background=background,
            for_processes=bool(background or by_regime or bound or sharpness)
            or not (isinstance(kernel, str) and kernel == "spectral")
            or (engine, given.surface_form) != ("auto", "rks")
            or callable(given.intervention),
            loadings=loadings,
            kernels=kernels,
            ordered=bool(background and background != "shared")
            or len(set(map(repr, kernels[-regimes:]))) > 1,
            noises=regimes if by_regime else 1,
            engine=engine,
            bound=bound,
            n_starts=check.optional_integer("n_starts", given.n_starts, least=1) or _STARTS,
            n_kernel_draws=check.optional_integer("n_kernel_draws", given.n_kernel_draws, least=1)
            or _KERNEL_DRAWS,
            sharpness=sharpness,
            heavy_tails=heavy_tails,
            test_change=check.flag("test_change", given.test_change),
            max_iter=check.optional_integer("max_iter", given.max_iter, least=1) or MAX_ITER,
        )

    def with_regimes(self, count: int) -> "Options":
        """For options whose functions all have one kernel."""
        loadings = loadings_for(count, self.background)
        return replace(
            self,
            loadings=loadings,
            kernels=self.kernels[:1] * loadings.shape[1],
            noises=count if self.noises > 1 else 1,
        )


def loadings_for(regimes: int, background: bool | str) -> Floats:
    """Which latent functions each regime has."""
    loadings = np.eye(regimes)
    if background == "shared":
        return np.column_stack([np.ones(regimes), loadings])
    if background:
        loadings[:, 0] = 1
    return loadings
