"""A moving user: model walks, controllers, and the means to test them. See docs/moving.md.

- Tracks: `walks` and the `smooth_` modules make them; `tracking`, `states` and `timing` help.
- Our controller is in `follow`. Its steps are in `forecast`, `calibration` (with `gain_filter`,
  `edge_filter` and `reports`), `candidates` and `geometry`.
- `rivals` and `limit` are what it is compared with.
- `replay` runs a controller, with `feedback` from the receiver. `scoring` compares whole schemes.
"""
