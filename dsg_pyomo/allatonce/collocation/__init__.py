"""The NLP of one system on one time grid, and the choice of that grid."""
