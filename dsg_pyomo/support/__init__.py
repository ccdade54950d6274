"""This package holds small shared tools: types, errors, files, limits, threads and the compiler."""
