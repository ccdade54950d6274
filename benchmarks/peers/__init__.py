"""What an expert would write without this package. None of them imports it."""
