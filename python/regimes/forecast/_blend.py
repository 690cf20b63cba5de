"""How far to move from the baseline's prediction toward the system's, by held-out errors."""

from dataclasses import dataclass

import numpy as np

from regimes._data.checks import Floats

# In a channel's typical errors. One wild value or one crisis then cannot decide.
_LARGEST_ERROR = 4
# The prior on a share: a half, which is hard to beat in averages of forecasts, give or take so much
# for all channels and so much more for each.
_COMMON_SD, _CHANNEL_SD = 0.25, 0.25
_USUAL_GAPS = 2.5  # in root mean squares of the held-out ones: 99 in 100 are smaller


@dataclass(frozen=True)
class Blend:
    """For each channel.

    Attributes:
        share: of the system, in the average.
        ratio: the average's held-out error over the baseline's. It scales the baseline's spread,
            which follows a series as it grows or calms, where the system's does not.
        largest_gap: between the two, past which the system is out of its depth, as when a series
            has left the range that it was trained on. It is wider the more the system helped.
    """

    share: Floats
    ratio: Floats
    largest_gap: Floats

    def mean(self, own: Floats, other: Floats) -> Floats:
        gap = other - own
        return own + self.share * gap / (1 + np.minimum(np.abs(gap) / self.largest_gap, 1e10) ** 4)

    def toward(self, other: "Blend", weight: Floats) -> "Blend":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Blend(*(mine + weight * (theirs - mine) for mine, theirs in pairs))

    def faded(self, kept: Floats) -> "Blend":
        return Blend(kept * self.share, 1 + kept * (self.ratio - 1), kept * self.largest_gap)


def blend_of(own: Floats, other: Floats, worth: float) -> tuple[Blend, float]:
    """By regression on errors that are each ``worth`` so many independent ones.

    Also returns the share of the baseline's squared error that is saved.
    """
    seen = np.isfinite(own) & np.isfinite(other)
    own, other, counts = np.where(seen, own, 0), np.where(seen, other, 0), seen.sum(axis=0)
    # In units of the better model's typical error, which is about that of their best mixture.
    smaller = np.minimum(np.abs(own).sum(axis=0), np.abs(other).sum(axis=0))
    typical = np.maximum(np.sqrt(np.pi / 2) * smaller / np.maximum(counts, 1), 1e-150)
    usual_gap = np.sqrt(np.sum((own - other) ** 2, axis=0) / np.maximum(counts, 1))
    unit = np.maximum(typical, np.minimum(np.abs(own), np.abs(other)) / _LARGEST_ERROR)
    own, other = (
        np.clip(e, -3 * _LARGEST_ERROR * unit, 3 * _LARGEST_ERROR * unit) / unit
        for e in (own, other)
    )

    gap = own - other
    products, precisions = worth * np.sum(own * gap, axis=0), worth * np.sum(gap**2, axis=0)
    # Channels err together, so each tells less of the common share than it would alone.
    kept = 1 / (1 + _CHANNEL_SD**2 * precisions) / np.sqrt(len(counts))
    common = (kept @ products + 0.5 / _COMMON_SD**2) / (kept @ precisions + 1 / _COMMON_SD**2)
    share = np.clip((products + common / _CHANNEL_SD**2) / (precisions + 1 / _CHANNEL_SD**2), 0, 1)

    before, after = np.sum(own**2, axis=0), np.sum((own - share * gap) ** 2, axis=0)
    # A share that was free to move flatters the error by about two values' worth.
    after += 2 / worth * (share > 0) * precisions / (precisions + 1 / _CHANNEL_SD**2)
    ratio = np.sqrt(np.minimum((after + 1) / (before + 1), 1))
    blend = Blend(share, ratio, np.maximum(_USUAL_GAPS * usual_gap / ratio, 1e-150))
    return blend, float(1 - (after.sum() + 1) / (before.sum() + 1))
