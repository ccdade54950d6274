"""From a table file, as people keep them, to named columns of numbers."""
