"""The plain study and its sweep, with switches and the doubt in a fit."""
