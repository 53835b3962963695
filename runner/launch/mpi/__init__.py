"""The MPI that is installed: join one of its jobs, or find its mpirun."""
