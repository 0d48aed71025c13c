"""The physics: rooms, poses, light and rate. It needs NumPy and SciPy, and knows no solver."""
