"""What a running daemon tells of itself: to `sidestep show` over a socket, and to Prometheus."""
