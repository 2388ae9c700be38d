"""Reports on collected counts: plots, post-selection, the FPGA model and the paper."""
