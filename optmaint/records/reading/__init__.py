"""From a table to lives: which column is what, and whether anything unread could change the answer."""
