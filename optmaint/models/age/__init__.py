"""Age replacement: of one unit, of a register as arrays, and the workload that it brings."""
