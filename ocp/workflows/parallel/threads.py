"""What limits the threads of the linear algebra. It is read before NumPy loads, so nothing is imported here."""

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
