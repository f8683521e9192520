import os

# Several processes run the tests side by side, and idle BLAS and OpenMP threads spin.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# In a fork, LLVM's OpenMP would discard the lock of Psi4's timers, and conda-forge's Psi4 crash.
os.environ["KMP_INIT_AT_FORK"] = "FALSE"
