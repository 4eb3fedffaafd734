"""Estimating the chart, and the three ways to use the likelihood."""
