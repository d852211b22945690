"""The controller is pure, so a file of its events is enough to run it again anywhere."""
