"""What did a known intervention do?"""

from regimes.effect._estimate import Effect
from regimes.effect._model import InterventionEffect

__all__ = ["Effect", "InterventionEffect"]
