"""The daemon's own process, round the controller in `core.control`.

supervise    the process: its lock, its signals, and what it serves
shell        the one loop, from events to the controller and from its actions to these two:
dataplane    the kernel, and the child processes
monitor      the IGP's database
dry_run      the same steps once, with nothing written
show/        what a running daemon answers
history/     what it remembers of failures
recording/   its events on disk, and their replay
wording      the sentences for the controller's reasons and problems
log, systemd, footprint    how it lives on its machine
"""
