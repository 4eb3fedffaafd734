"""Simulation studies of whether regions, bands and the sampler are calibrated."""
