"""What a paper reports: effects, contrasts, velocities, modes and shares of the variance."""
