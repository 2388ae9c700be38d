"""The steps that decode a chunk, for each kind of decoder."""
