"""The kernel: what it holds, and the one writer that brings it in line with the plan."""
