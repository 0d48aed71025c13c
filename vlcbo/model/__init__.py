"""The physics of the paper's Section II. It needs NumPy and SciPy, and knows no solver.

In reading order:

- `pose`: where the device is and how it is turned, eqs. (4) and (5)
- `scenario` and `parts`: the room and all that is in it, Table II
- `blockage`: the rays that a person cuts, eqs. (6) to (11)
- `lamps`: how a lamp spreads its light, eq. (12)
- `channel`: the gain of each LED, eqs. (12) to (16)
- `rate`: the achievable rate, eqs. (17) and (18)

`cases` checks and broadcasts the arguments of a call. In shapes, `...` is the shape of a batch of
poses, and N is the number of LEDs.
"""
