"""What can be said of a solution and its waves without solving for it."""
