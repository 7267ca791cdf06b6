"""From a microstructure to a model of measured accuracy."""

from .outcome import Learning
from .run import learn

__all__ = ["Learning", "learn"]
