"""Tasks, the places where they run, and the results folder."""
