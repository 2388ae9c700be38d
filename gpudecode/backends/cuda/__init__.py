"""The CUDA back end. Nothing here imports CuPy until a device is used."""
