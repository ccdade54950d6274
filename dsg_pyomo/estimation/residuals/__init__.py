"""Statistics of the residuals. They need a linearization, and never a solve."""
