# The interface of both compiled modules, _core_baseline and _core_avx2. Arguments typed `object`
# are dataclasses whose fields the bindings read by name.

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
_Rows = NDArray[np.int32]
_System = dict[str, Floats]
_Kernel = Sequence[tuple[str, Floats]]

simd: str
eigen_version: str

# Change points

def group_fused_lasso(
    x: Floats,
    y: Floats,
    starts: Ints,
    penalties: Floats,
    method: str,
    tolerance: float,
    max_iterations: int,
    threads: int,
    /,
) -> tuple[Ints, Floats, float, float, int]: ...
def largest_useful_penalty(x: Floats, y: Floats, starts: Ints, penalties: Floats, /) -> float: ...
def solve_tesla(
    x: Floats,
    y: Floats,
    weights: Floats,
    starts: Ints,
    sparsity: float,
    fusion: float,
    intercept: bool,
    start: Floats,
    tolerance: float,
    max_iterations: int,
    /,
) -> tuple[Floats, bool]: ...
def feature_evidence(data: object, threshold: float, threads: int, /) -> Floats: ...
def search_boundaries(
    data: object, columns: object, plan: object, threads: int, /
) -> dict[str, Any]: ...
def fit_level(
    data: object, columns: object, times: Ints, kinds: Ints, trend: bool, /
) -> dict[str, Any]: ...
def decayed_sums(ticks: Floats, values: Floats, phi: float, /) -> Floats: ...
def fit_segments(
    data: object,
    edges: Ints,
    predictor: Floats,
    graphs: list[Floats],
    penalties: object,
    threads: int,
    /,
) -> tuple[Floats, bool]: ...

class SegmentRegressions:
    def __init__(
        self, data: object, edges: Ints, predictor: Floats, folds: int, threads: int, /
    ) -> None: ...
    def largest_sparsity(self) -> float: ...
    def correlations(self) -> list[Floats]: ...
    def score_path(
        self, graphs: list[Floats], penalties: object, sparsities: list[float], threads: int, /
    ) -> list[float]: ...

# Change surfaces

least_noise: float
most_regimes: int

def pack(state: object, /) -> Floats: ...
def unpack(like: object, vector: Floats, /) -> dict[str, Any]: ...
def fourier_cosines(fourier_features: Floats, points: Floats, /) -> Floats: ...
def regime_logits(state: object, points: Floats, features: Floats, /) -> Floats: ...
def mix(
    state: object, points: Floats, features: Floats, y: Floats, /
) -> tuple[Mixture, Floats, float]: ...

class Mixture:
    loads: Floats
    scales: Floats
    noise: Floats
    residuals: Floats
    def scales_of(self, loads: Floats, /) -> Floats: ...
    def covariance(self, points: Floats, threads: int, /) -> Floats: ...

class Perturbations: ...

class Posterior:
    def locality(self) -> str: ...
    def mean(self, targets: object, neighbors: object, threads: int, /) -> Floats: ...
    def variance(self, targets: object, neighbors: object, threads: int, /) -> Floats: ...
    def covariance(self, targets: object, neighbors: object, threads: int, /) -> Floats | None: ...
    def solve(self, values: Floats, threads: int, /) -> Floats: ...
    def project(
        self, targets: object, neighbors: object, solved: Floats, threads: int, /
    ) -> Floats: ...
    def perturb(self, nearby: list[Mixture], threads: int, /) -> Perturbations: ...
    def total(
        self, loads: Floats, nearby: Sequence[Mixture], threads: int, /
    ) -> tuple[float, Floats]: ...
    def mean_shifts(
        self, targets: object, neighbors: object, perturbations: Perturbations, threads: int, /
    ) -> Floats: ...
    def log_likelihood(self, signs: Floats, threads: int, /) -> tuple[float, float]: ...
    def interpolation_error(self, threads: int, /) -> float: ...
    def take_unconverged_residual(self) -> float: ...

class Backend:
    def posterior(self, mixture: Mixture, threads: int, /) -> Posterior: ...

class VecchiaBackend(Backend):
    def __init__(self, points: Floats, sets: _Rows, weight: float, /) -> None: ...
    def innovations(self, mixture: Mixture, threads: int, /) -> Floats: ...

class KroneckerBackend(Backend):
    def __init__(self, grid: object, vecchia: VecchiaBackend, largest_rank: int, /) -> None: ...
    def rank(self, mixture: Mixture, /) -> int: ...

def dense_backend(points: Floats, grid: object, /) -> Backend: ...
def ski_backend(grid: object, vecchia: VecchiaBackend, /) -> Backend: ...
def bound_backend(grid: object, vecchia: VecchiaBackend, bound: str, window: int, /) -> Backend: ...

class Objective:
    def __init__(
        self,
        like: object,
        prior_mean: Floats,
        prior_sd: Floats,
        sharpness: float,
        points: Floats,
        features: Floats,
        y: Floats,
        /,
    ) -> None: ...
    def evaluate(
        self, backend: Backend, theta: Floats, threads: int, /
    ) -> tuple[float, Floats]: ...
    def information(
        self, vecchia: VecchiaBackend, theta: Floats, sample: int, threads: int, /
    ) -> tuple[Floats, Floats]: ...
    def optimize(
        self,
        backend: Backend,
        vecchia: VecchiaBackend,
        start: Floats,
        max_step: Floats,
        max_iterations: int,
        tolerance: float,
        threads: int,
        /,
    ) -> Minimum: ...

class Minimum:
    point: Floats
    value: float
    iterations: int
    converged: bool

class MarginalScore:
    def __init__(self, basis: Floats, y: Floats, groups: Ints, regimes: int, /) -> None: ...
    def value(self, theta: Floats, /) -> float: ...
    def slopes(self, theta: Floats, /) -> Floats: ...
    def evaluate(self, problem: object, theta: Floats, /) -> tuple[float, Floats]: ...
    def curvature(self, theta: Floats, /) -> Floats: ...
    def backpropagate(
        self, theta: Floats, on_means: Floats, on_sds: Floats, threads: int, /
    ) -> Floats: ...
    def optimize(
        self, problem: object, start: Floats, max_step: Floats, iterations: int, tolerance: float, /
    ) -> Minimum: ...

def kernel_matrix(kernel: _Kernel, a: Floats, b: Floats, threads: int, /) -> Floats: ...
def condition(
    mixture: Mixture,
    points: Floats,
    targets: Floats,
    target_scales: Floats,
    candidates: _Rows,
    size: int,
    threads: int,
    /,
) -> tuple[_Rows, Floats, Floats]: ...
def sum_fourier_features(
    points: Floats, fourier_features: Floats, per_draw: int, threads: int, /
) -> Floats: ...
def score_trend_columns(
    times: Floats, regressors: Floats, variances: Floats, columns: Floats, threads: int, /
) -> tuple[Floats, Floats, Floats]: ...
def smooth_trend(
    times: Floats, regressors: Floats, variances: Floats, y: Floats, normals: Floats, /
) -> tuple[Floats, Floats, Floats, float, Floats]: ...
def kron_solve(
    terms: Sequence[Sequence[Floats]],
    scales: Floats,
    noise: float,
    b: Floats,
    tolerance: float,
    max_iterations: int,
    threads: int,
    /,
) -> tuple[Floats, int, float, bool]: ...
def quick_kron_matvec(factors: object, v: object, /) -> Floats | None: ...
def kron_matvec(factors: Sequence[Floats], v: Floats, threads: int, /) -> tuple[Floats, bool]: ...
def bound_logdet(spectra: Sequence[Floats], noise: float, bound: str, window: int, /) -> float: ...

# The baseline

_Posteriors = NDArray[np.float32]

def infer_baselines(
    batch: object, sampling: object, paces: Floats, threads: int, /
) -> tuple[_Posteriors, Ints, Floats]: ...
def predict_baselines(
    batch: object,
    posteriors: _Posteriors,
    forgetting: float,
    gate: float,
    deviates: Floats,
    threads: int,
    /,
) -> Floats: ...
def impute_baselines(batch: object, posteriors: _Posteriors, threads: int, /) -> Floats: ...
def decompose_baselines(batch: object, posteriors: _Posteriors, threads: int, /) -> Floats: ...
def sample_baselines(
    batch: object,
    posteriors: _Posteriors,
    forgetting: float,
    picked: Ints,
    shocks: Floats,
    threads: int,
    /,
) -> Floats: ...
def remove_baseline_effects(
    batch: object, posteriors: _Posteriors, picked: Ints, shocks: Floats, threads: int, /
) -> Floats: ...

# Effects

def simplex_ridge(a: Floats, b: Floats, ridge: float, /) -> tuple[Floats, bool]: ...

# Dynamics

class Panel:
    def __init__(self, y: Floats, inputs: Floats, lengths: Ints, /) -> None: ...

def estimate_states(
    system: _System,
    panel: Panel,
    smooth: bool,
    memory_bytes: float,
    steady_tolerance: float,
    threads: int,
    /,
) -> tuple[Floats, Floats, Floats, Floats]: ...
def predict_observations(
    system: _System, panel: Panel, threads: int, /
) -> tuple[Floats, Floats]: ...
def impute_observations(
    system: _System, panel: Panel, threads: int, /
) -> tuple[Floats, Floats]: ...
def log_likelihood(system: _System, panel: Panel, threads: int, /) -> float: ...
def simulate_system(
    system: _System, inputs: Floats, state_shocks: Floats, observation_shocks: Floats, /
) -> tuple[Floats, Floats]: ...
def fit_by_em(
    start: _System, panel: Panel, prior: object, settings: object, threads: int, /
) -> tuple[_System, Floats, bool]: ...
def transition_step(
    gram: Floats, cross: Floats, state_noise: Floats, prior: object, tolerance: float, /
) -> tuple[Floats, float]: ...
def stable_least_squares(gram: Floats, cross: Floats, /) -> Floats: ...
