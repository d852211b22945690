"""The controller: events and the time in, actions out."""
