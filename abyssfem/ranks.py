"""What the launcher says of an MPI run, read without starting MPI."""

import os


def is_first_rank() -> bool:
    """Whether this is the only process, or the first of several."""
    return all(os.environ.get(name, "0") == "0" for name in ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK"))


def machines() -> float:
    """How many machines the run is spread over."""
    ranks = int(os.environ.get("OMPI_COMM_WORLD_SIZE", 1))
    here = int(os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", ranks))
    return int(os.environ.get("SLURM_JOB_NUM_NODES", 0)) or ranks / here
