"""The language of formulas: parser, steps and derivatives. It knows nothing of problems."""
