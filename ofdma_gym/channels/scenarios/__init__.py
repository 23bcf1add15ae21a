"""The large-scale part of 3GPP TR 38.901: propagation, antennas, layouts, and drops of users who may then move.

Nothing here knows of tasks, transmit power or fading. Lengths are in metres, and places are complex numbers x + iy.
"""
