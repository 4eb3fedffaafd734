"""The linear-Gaussian model: formula, bases, kernels, priors and solvers."""
