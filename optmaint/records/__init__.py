"""From a user's failure records to a fitted lifetime."""
