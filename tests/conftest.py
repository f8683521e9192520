import os

# Two suites run side by side, and idle BLAS threads spin. Subprocesses inherit the setting.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
