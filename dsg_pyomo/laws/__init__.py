"""The probability law of one random variable. It knows nothing of problems."""
