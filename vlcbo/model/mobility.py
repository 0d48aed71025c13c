"""A promised path to the model walks. They are not in the paper, and no module imports this."""

from vlcbo.beyond.motion.walks import Walk, random_walk

__all__ = ["Walk", "random_walk"]
