"""The Kalman filter in C++, for the CPU. `kalman.py` has the same in JAX."""
