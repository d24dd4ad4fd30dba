"""`batch`: every session of a table, reconstructed into one study."""
