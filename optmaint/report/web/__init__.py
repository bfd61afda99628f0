"""The page itself: its template, its style, and the scripts that make it interactive."""
