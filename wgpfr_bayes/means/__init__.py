"""Mean curves by least squares, whose uncertainty comes from the scatter of independent units.

Nothing here reads the model's kernel, and all of it is NumPy. Values are on axes that have been
divided by their spread, and the terms are orthonormal.
"""
