"""This package analyses the residuals of a fit. It needs a linearization, but never a solve."""
