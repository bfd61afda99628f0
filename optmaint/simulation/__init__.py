"""What simulators share: drawing lives, compiling kernels, and estimating rates."""
