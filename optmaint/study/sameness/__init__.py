"""Whether the user's code and values are surely those with which a folder's work was done."""
