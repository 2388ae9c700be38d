"""The engines that decode shots, behind one protocol."""
