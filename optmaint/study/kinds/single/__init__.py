"""The plain study and its sweep, with switches and the uncertainty of a fit."""
