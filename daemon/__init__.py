"""All of sidestep that touches the world: sources, the kernel, commands and labs."""

VERSION = "0.2.0"
"""As in `pyproject.toml`. Asking the package's metadata would cost the daemon megabytes."""
