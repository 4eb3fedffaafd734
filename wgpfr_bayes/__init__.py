"""Bayesian regression for curves on manifolds."""
