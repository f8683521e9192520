"""The constants that were tuned by experiment. Energies are in hartree, and sizes in determinants.

They decide how fast a run is and how it estimates its error, but not which Hamiltonian it solves.
No kernel reads them, so changing one needs no new compilation.
"""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Tuning:
    # --- Orbital optimisation and localisation ---
    # L-BFGS remembers this many steps.
    lbfgs_memory: int = 30
    # No orbital is rotated by more radians than this in one step.
    max_rotation: float = 0.4
    # The diagonal of the orbital Hessian is raised to at least this.
    min_curvature: float = 1e-5
    # ORBITALS OPTIMIZED takes at most so many steps, and ends once three steps gain less than this.
    paper_orbital_steps: int = 500
    paper_orbital_gain: float = 1e-9
    # The same two for the last optimisation of lambda-fci, before a derivative.
    stationary_orbital_steps: int = 200
    stationary_orbital_gain: float = 1e-8
    # Localisation makes at most so many sweeps, and ends once one gains less than this fraction.
    localisation_sweeps: int = 30
    localisation_gain: float = 1e-4
    # A mirror plane, which keeps sigma and pi apart, is kept unless it costs this fraction.
    mirror_plane_cost: float = 0.1

    # --- The start of lambda-fci ---
    # The sizes that are tried in turn, until one has few enough spin partners.
    start_sizes: tuple[int, ...] = (400, 100, 25, 6, 1)
    # With its spin partners, the start may be this many times the first of those sizes.
    max_start_growth: int = 15
    # At the start, roots up to this far above the last one wanted are kept as guard roots.
    guard_window_at_start: float = 0.2
    # Later, a guard root is kept if its PT2-corrected energy lies within this window, widened by
    # this fraction of the two PT2 corrections.
    guard_window: float = 0.01
    guard_pt2_margin: float = 0.15

    # --- The orbitals of lambda-fci ---
    # Kinds of orbitals are compared at this size, after at most so many steps of optimisation.
    trial_size: int = 4000
    trial_orbital_steps: int = 8
    # Full CI is solved outright up to so many trial sizes: always, and with many open shells.
    solved_outright: int = 3
    solved_outright_if_open: int = 20
    # Localised orbitals are tried from this many electrons upward.
    min_electrons_to_localise: int = 12
    # Up to this many partly occupied orbitals are localised together.
    max_localised_together: int = 14
    # From this many singly occupied natural orbitals upward, spins count as weakly coupled.
    many_open_shells: int = 4
    # A wrong coupling of such spins can lie this far above the lowest.
    spin_ladder_width: float = 0.02

    # --- The rounds of lambda-fci ---
    # Each round multiplies the size by this. Less than the second would only add noise.
    growth: int = 2
    min_growth: float = 1.3
    # The PT2 pass keeps this many candidates for each determinant that is to be added.
    candidates_per_determinant: float = 1.5
    # A round takes at most so many orbital steps, until they gain this fraction of its PT2.
    round_orbital_steps: int = 10
    round_orbital_gain: float = 1 / 300
    # Orbitals are optimised below this size, while the last round looks this many times larger.
    max_size_to_optimise: int = 300_000
    far_from_end: int = 6
    # The time of a round grows as about this power of its size.
    time_exponent: float = 1.15
    # Forecasts of the time and size needed are made only from this size upward.
    min_size_to_forecast: int = 20_000

    # --- The estimate of lambda-fci; docs/full-ci.md has the formula ---
    # The line goes through the last so many rounds, weighted by this power of their PT2.
    fit_points: int = 4
    fit_weight_power: float = -1.5
    # The uncertainty holds these fractions of PT2, of the distance extrapolated, and of the drift.
    pt2_uncertainty: float = 0.035
    distance_uncertainty: float = 0.3
    drift_uncertainty: float = 0.2
    # A slope beyond the first adds to the uncertainty, with the second as its factor.
    gentle_slope: float = 0.15
    steepness_uncertainty: float = 2.5
    # Before there are enough rounds for a line, the uncertainty is this many times PT2.
    uncertainty_without_fit: float = 3.0

    # --- EXTRAPOLATE, for the paper's methods ---
    # The series takes these fractions of the final wavefunction.
    nested_fractions: tuple[float, ...] = (1 / 2, 1 / 4, 1 / 8, 1 / 16)
    # This fraction of the distance extrapolated counts as uncertain, however straight the line.
    nested_distance_uncertainty: float = 0.1
    # There is a warning if the last PT2 is above the first, or if the estimate moves beyond it by
    # more than both the second and the third, which is a fraction of PT2.
    nested_large_pt2: float = 0.05
    nested_harmless_drift: float = 1e-3
    nested_steep_drift: float = 0.4

    # --- Derivatives ---
    # Determinants are also selected this many bohr to each side of the geometry.
    selection_displacement: float = 0.1
    # Their threshold is up to this many times tighter than that of the energy.
    derivative_tightening: int = 100
    # lambda-fci has no TAU, so its derivatives take this multiple of ACCURACY for one.
    tau_per_accuracy: float = 1e-3


TUNING = Tuning()
