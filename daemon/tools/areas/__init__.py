"""`sidestep areas` at its edges: demands in; a summary, configs and a lab out."""
