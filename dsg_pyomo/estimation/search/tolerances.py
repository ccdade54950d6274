"""This module holds the tolerances of the search, and the bounds on its work."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """These tolerances tell the search when to stop. "Errors" are the estimate's standard errors.

    Unless a field says otherwise, its value was chosen on seeded problems with exact solutions,
    so that the estimate comes within half an error of the exact solution's.
    """

    # One descent.
    close: float = 0.05  # in errors: a step that is no longer worth a solve
    close_in_size: float = 1e-5  # the same in a parameter's size, for data without noise
    near: float = 2.0  # in errors: a step for which the linear model serves in place of a solve
    near_in_size: float = 0.2  # and in a parameter's size, which that step must meet as well
    near_at_shocks: float = 0.3  # the same where shocks make the cost a staircase
    cheap: float = 5e5  # a solve with less work, about 10 ms, is never avoided
    steps: int = 30  # the most solves of a descent

    # The starts.
    good: float = 0.995  # an R² that calls for no other start
    poor: float = 0.9  # an R² below which a fit is doubted
    better: float = 4.0  # the fall in −2 ln L, so two errors, by which a fit beats another
    gap_of_lines: float = 0.06  # relative to the variable: about two cells of travel
    most_first_lines: int = 64  # within four standard deviations, for all variables together
    least_spread: float = 0.05  # of the guess's width; a descent cannot widen a narrower law

    # A mesh is fine enough if what it leaves stays within these.
    shift: float = 0.3  # of the estimate, in errors
    shift_of_repeats: float = 0.1  # their errors are large, and a smeared front biases the spread
    shift_in_size: float = 5e-4  # the same in a parameter's size, for data without noise
    change_of_errors: float = 0.12  # half of the 25% to which errors are promised
    change_of_fit: float = 0.4  # of the fitted values, as a root mean square in units of the noise
    change_of_slopes: float = 0.25  # of a DG mesh's Jacobian, relative to the fit's information

    # The meshes of the reference.
    first_cells: int = 32
    first_lines: int = 8  # within four standard deviations; half as many for several variables
    cells_to_judge: int = 256  # on fewer cells, the mesh may be why a fit is poor
    alike: float = 0.9  # the cosine between two successive changes that allows an extrapolation
    most_cells: int = 16384
    most_lines: int = 1024
    work: float = 7e8  # cells × steps × lanes for each experiment, which is about 15 s of one core
    share_of_a_scan: float = 0.03  # of that work

    # Measurements on a shock whose place is not random, tuned on seeded motorway data.
    unsettled: float = 0.5  # the share by which their slopes change with twice the cells
    influential: float = 0.2  # the information they would add, relative to the settled slopes
    valley: float = 0.03  # in sizes: a larger error leaves room for several minima
    valley_errors: float = 3.0  # in errors: how far such minima are looked for
    valley_points: int = 16


TOLERANCES = Tolerances()
