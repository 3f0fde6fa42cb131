"""The likelihood and what follows from it. Arrays in, arrays out.

Data arrays hold one column for each row of data, and coefficient arrays one row for each start or
draw. Along an axis of classes, index 1 means Y = 1. An outcome that was not seen is NaN.
"""
