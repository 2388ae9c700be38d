"""Options, results, files and printing, which every layer uses."""
