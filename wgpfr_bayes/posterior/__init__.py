"""What a fit gives: draws in ArviZ, diagnostics, predictions, effects and scores."""
