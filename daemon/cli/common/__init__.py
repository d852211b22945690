"""What several commands share: their flags, and how they print."""
