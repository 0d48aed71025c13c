"""Run notebooks across a grid. This layer knows notebooks and files, and no physics."""
