"""`ChangeSurface`'s options, checked."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from regimes import _checks as check
from regimes._checks import Floats
from regimes.surface._kernels import KernelChoice, kernel_choices

if TYPE_CHECKING:
    from regimes.surface._model import ChangeSurface

BOUNDS = {"weyl": "middle", "weyl-greedy": "greedy", "weyl-exact": "exact", "fiedler": "fiedler"}
_STARTS, _KERNEL_DRAWS = 12, 4
_MOST_REGIMES = 20


@dataclass(frozen=True)
class Options:
    """``ordered`` says that the regimes are not interchangeable."""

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
    def of(cls, model: "ChangeSurface") -> "Options":
        regimes = check.integer("n_regimes", model.n_regimes, least=1)
        if regimes > _MOST_REGIMES:
            raise ValueError(f"n_regimes must be at most {_MOST_REGIMES}; got {regimes}.")
        background = check.choice("background", model.background, [False, True, "shared"])
        loadings = np.eye(regimes)
        if background == "shared":
            loadings = np.column_stack([np.ones(regimes), loadings])
        elif background:
            loadings[:, 0] = 1
        kernel = model.kernel
        if background == "shared" and isinstance(kernel, list | tuple) and len(kernel) == regimes:
            kernel = ["spectral", *kernel]
        kernels = kernel_choices(kernel, loadings.shape[1])
        by_regime = check.choice("noise", model.noise, ["shared", "regime"]) == "regime"
        engine = check.choice(
            "engine", model.engine, ["auto", "dense", "kronecker", "ski", "neighbors"]
        )
        bound = BOUNDS.get(check.choice("logdet", model.logdet, ["auto", *BOUNDS]))
        if bound and by_regime:
            raise ValueError(
                f'logdet={model.logdet!r} needs one noise level, so not noise="regime".'
            )
        if bound and engine in ("dense", "neighbors"):
            raise ValueError(
                f'logdet={model.logdet!r} needs engine="kronecker" or "ski", not {engine!r}.'
            )
        if bound == "fiedler" and len(kernels) > 2:
            raise ValueError(
                f'logdet="fiedler" takes two terms, but this model has {len(kernels)}. Use "weyl".'
            )
        if model.intervention is not None and regimes != 2:
            raise ValueError(f"intervention needs n_regimes=2; got {regimes}.")
        return cls(
            loadings=loadings,
            kernels=kernels,
            ordered=bool(background and background != "shared")
            or len(set(map(repr, kernels[-regimes:]))) > 1,
            noises=regimes if by_regime else 1,
            engine=engine,
            bound=bound,
            n_starts=check.optional_integer("n_starts", model.n_starts, least=1) or _STARTS,
            n_kernel_draws=check.optional_integer("n_kernel_draws", model.n_kernel_draws, least=1)
            or _KERNEL_DRAWS,
            sharpness=check.number("sharpness", model.sharpness),
            heavy_tails=check.choice("heavy_tails", model.heavy_tails, [None, True, False]),
            test_change=check.flag("test_change", model.test_change),
            max_iter=check.optional_integer("max_iter", model.max_iter, least=1) or 500,
        )
