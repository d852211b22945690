"""Tables as spreadsheets and people write them, whether of links or of demands."""
