"""What is said about a problem or a result, as blocks for a terminal or a page."""
