"""Figures: one style (`style`), and drawings of the room (`room`) and of the device (`device`)."""
