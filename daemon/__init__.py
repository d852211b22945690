"""All of sidestep that touches the world: sources, the kernel, commands and labs."""
