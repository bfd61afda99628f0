"""Studies: from a file to tasks, and from finished tasks to a results folder."""
