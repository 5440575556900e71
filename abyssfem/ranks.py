"""What the launcher says of an MPI run, read without starting MPI."""

import os

from abyssfem.errors import InputError


def _launched() -> tuple[int, int]:
    """The rank of this process, and how many were started with it."""
    env = {name: int(text) for name, text in os.environ.items() if text.isdecimal() and len(text) < 12}
    if "OMPI_COMM_WORLD_SIZE" in env:
        return env.get("OMPI_COMM_WORLD_RANK", 0), env["OMPI_COMM_WORLD_SIZE"]
    rank, size = env.get("PMIX_RANK", env.get("PMI_RANK", 0)), env.get("PMI_SIZE", 1)
    # A batch script and an interactive shell see the job's count of tasks too, but are one process.
    task = env.get("SLURM_PROCID", 0)
    in_step = task > 0 or env.get("SLURM_STEP_ID", 2**32) < 2**31
    tasks = env.get("SLURM_STEP_NUM_TASKS", env.get("SLURM_NTASKS", 1) if in_step else 1)
    if size == 1 and tasks > 1 and "SLURM_PTY_PORT" not in env:
        return task, tasks
    return rank, size


def is_first_rank() -> bool:
    """Whether this is the only process, or the first of several."""
    return _launched()[0] == 0


def check_joined(ranks: int) -> None:
    """Refuse processes that were started together, if MPI finds each alone: it has `ranks`."""
    if ranks == 1 and (started := _launched()[1]) > 1:
        raise InputError(
            f"{started} tasks were started, but they did not join one MPI job, so each would run the whole "
            "case. Use `srun --mpi=pmix`, or the mpiexec of the MPI that PETSc was built with. If srun is "
            "meant to start separate runs, use `srun env SLURM_STEP_NUM_TASKS=1 abyssfem run …`."
        )


def machines() -> float:
    """How many machines the run is spread over."""
    ranks = int(os.environ.get("OMPI_COMM_WORLD_SIZE", 1))
    here = int(os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE", ranks))
    return int(os.environ.get("SLURM_JOB_NUM_NODES", 0)) or ranks / here
