"""The physical link: reflections, bandwidth, noise and illuminance."""
