"""Sections III and IV of the paper: Algorithms 1 to 3.

problem       problem (22), as links in the solvers' units
alternating   Algorithms 2 and 3
orientation   Algorithm 1
beamforming   the beam step, (23) and (45), in closed form
uncertainty   the gain bounds (34) and the ellipsoid (36) to (38)
box, sphere   the geometry that gives the extreme rotations in (34)
conic         the same steps as conic programs: (25), (31), (45) and (50)
choice        MOSEK or Clarabel
fallback      Clarabel, if MOSEK fails in a solve
"""
