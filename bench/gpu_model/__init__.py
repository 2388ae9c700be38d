"""A cycle model of one multiprocessor, which runs the kernels' machine code. It measures no GPU."""
