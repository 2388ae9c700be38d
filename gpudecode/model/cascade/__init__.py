"""The tables and the schedule of a cascade, chosen from its model."""
