"""The place of `Schedule` that stored pickles name."""

from vlcbo.beyond.motion.replay import Schedule as Schedule
