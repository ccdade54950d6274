"""This package reproduces the experiments, tables and figures of Schlachter and Totzeck."""
