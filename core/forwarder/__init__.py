"""The forwarder's decisions: backtracking, for tunnel packets whose tree runs into a failure."""
