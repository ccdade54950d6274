"""This package parses, evaluates, differentiates and smooths the formulas that users write."""
