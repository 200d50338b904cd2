"""What every layer shares: the problem, the result, checks, buffers and the machine's resources."""
