"""The `regimes` command. It imports the numerics only once there is work to do."""

from regimes.cli._commands import main

__all__ = ["main"]
