"""Block replacement, and Yoo's closed forms for it."""
