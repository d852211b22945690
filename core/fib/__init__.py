"""Routes, rules and interfaces as values, and what a plan wants in the kernel."""
