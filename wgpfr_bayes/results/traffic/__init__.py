"""What is asked of tracks: their paths, encounters, velocities and rolling forecasts."""
