"""Arrays, weights and files of shots."""
