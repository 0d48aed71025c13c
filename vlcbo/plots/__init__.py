"""Figures: one style, and drawings of the device, of the room and of maps over its floor."""
