"""Global searches of exact objectives: enumeration, scans, and SciPy."""
