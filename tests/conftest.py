import os

# Two suites run side by side, and idle BLAS and OpenMP threads spin.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
