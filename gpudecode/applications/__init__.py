"""What is built on the decoder and its gaps."""
