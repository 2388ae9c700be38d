"""The decoders in the shapes that other libraries take."""
