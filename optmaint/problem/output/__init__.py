"""What a user gets back: a solution, its numbers in the user's units, and the columns of its tables."""
