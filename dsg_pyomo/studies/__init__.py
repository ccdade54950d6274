"""Many fits of one problem."""
