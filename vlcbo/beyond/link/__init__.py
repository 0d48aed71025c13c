"""The physical link: reflections, bandwidth, noise and illuminance.

In this order, each module builds on those before it.

- `patches`, `form_factors` and `rays` are the geometry of an empty room.
- `first_bounce` and `reflections` give the reflected light at 0 Hz (docs/rooms.md).
- `later_bounces` and `multipath` add its delays, and `paths` adds the lines of sight.
- `wideband`, `budget` and `modem` turn those paths into results (docs/link.md).
  The signal processing of `modem` is in `baseband` and `clipping`.

`lighting` and `noise` stand alone.
"""
