def solve_locally(linear, solver, cover, tolerance):
    from macrosweep.solvers.methods.outcome import failure
    from macrosweep.schema import Status

    return failure(Status.NOT_CONVERGED, "hard")
