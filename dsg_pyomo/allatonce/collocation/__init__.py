"""This package builds the NLP of a fit on a time grid, and chooses that grid."""
