"""The pure part of sidestep: values in, values out. No sockets, files, clocks or asyncio."""
