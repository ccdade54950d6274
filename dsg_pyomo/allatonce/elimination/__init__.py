"""Linear and nonlinear solves that use the model's stages."""
