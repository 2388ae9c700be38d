"""A module or folder for each public decoder, and what they share."""
