"""The constants that were tuned by experiment. Energies are in hartree, and sizes in determinants.

They decide how fast a run is and how it estimates its error, but not which Hamiltonian it solves.
No kernel reads them, so changing one needs no new compilation.
"""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Tuning:
    # --- The search for the model space ---
    # The proof by strings is given up beyond so many strings, or so many pairs of them.
    max_proof_strings: int = 1_500_000
    max_proof_pairs: int = 1_000_000_000
    # Without a proof, the margin of the search grows in steps of at least the first, until it is
    # the second times the largest error that the prescreening has made.
    min_search_step: float = 0.25
    search_margin_factor: float = 1.25
    # The proof by configurations is given up after so many steps over charges, or over spins.
    max_charge_steps: int = 300_000
    max_spin_steps: int = 100_000_000
    # An unproved space is checked by rearranging the spins of so many determinants, in so many
    # steps.
    spin_check_size: int = 500
    max_spin_check_steps: int = 5_000_000
    # A search is refused beyond this many strings, since it would take minutes to fail.
    max_search_strings: int = 40_000_000
    # A refusal spends about this many seconds of CPU time on finding a LAMBDA that fits.
    advice_seconds: float = 1.5

    # --- The Hamiltonian and Davidson-Liu ---
    # H is built in blocks that have between these numbers of elements.
    min_hamiltonian_block: int = 50_000
    max_hamiltonian_block: int = 1_000_000
    # A task in building H or the RDMs has at least so many rows, on average.
    min_task_rows: int = 500
    # Up to this size, the layout of a space is kept for its next H or its RDMs, with at most
    # so many bytes of the pattern of H.
    max_kept_layout: int = 300_000
    max_pattern_bytes: int = 250_000_000
    # From this size upward, and for residuals of at least the second number, H between CSFs is
    # stored in single precision.
    min_single_precision_size: int = 200_000
    min_single_precision_residual: float = 2e-5
    # H between CSFs is applied directly if less than this fraction of it can be stored. With fewer
    # free bytes for each determinant than the second number, storing it is not even tried.
    min_stored_fraction: float = 0.75
    min_stored_bytes: int = 300
    # The residues of configurations are sorted in at most so many passes, each of at least so many.
    max_residue_passes: int = 6
    min_residue_pass: int = 2_000_000
    # MPI ranks divide the Davidson vectors from this length upward.
    min_divided_vector: int = 20_000
    # From this size upward, freed memory goes back to the system before H or a sample is stored.
    min_size_to_trim: int = 150_000
    # Up to this many unpaired electrons, the transformation to CSFs is one dense matrix.
    max_dense_unpaired: int = 10
    # The dense block of H that gives the guess and the preconditioner has a size between these.
    min_dense_block: int = 300
    max_dense_block: int = 1200
    # Beside half as many as there are roots, this many guard roots are refined at once.
    davidson_guard_roots: int = 3
    # Guard roots are taken from a window above the last root. It is this fraction of what the roots
    # gain outside the dense block, but lies between the two bounds.
    davidson_window_fraction: float = 0.5
    min_davidson_window: float = 0.02
    max_davidson_window: float = 0.15
    # A Ritz value is taken to fall by no more than this times its squared residual.
    ritz_fall_factor: float = 5.0
    # The preconditioner's denominators are at least the first, and within the dense block at least
    # the second times what the lowest root gains outside it.
    min_denominator: float = 0.05
    block_denominator_factor: float = 1.5
    # A guess in the CSF basis is refined without the dense block if there are so many CSFs for each
    # root. The denominators are then at least the second.
    min_csfs_per_root: int = 20
    min_csf_denominator: float = 0.1

    # --- Deterministic PT2 and selection ---
    # The hash table of one alpha string has room for between these numbers of beta strings.
    min_coupling_table: int = 4096
    max_coupling_table: int = 1 << 19
    # A batch has about so many string connections, and between these numbers of couplings.
    batch_connections: int = 300_000
    min_batch_couplings: int = 100_000
    max_batch_couplings: int = 200_000_000
    # With screening, at most so many connections for each determinant are stored at a time.
    stored_connections: int = 8
    # Excitation tables are built if they have at most so many entries, each would be read so many
    # times, and the memory has room for so many distinct strings per entry.
    max_tabulated: int = 100_000_000
    min_table_uses: int = 8
    min_table_room: float = 0.1
    # The cost of dropping a determinant is c^2 |E_I - E|, with a gap of at least this.
    min_pruning_gap: float = 0.2

    # --- Semistochastic PT2 ---
    # Epsilon lets so many couplings pass, and so many more for each variational determinant. That
    # costs about as much as the diagonalisation. Without a sample, a sixth of the first is used.
    deterministic_couplings: int = 6_000_000
    couplings_per_determinant: int = 120
    # If more than this fraction of all couplings would pass, none is screened.
    max_passing_fraction: float = 0.3
    # The first sample has at least so many couplings, and at least so many for each generator.
    min_sample: int = 1_000_000
    sample_per_generator: int = 16
    # The statistical error need not be below this fraction of PT2.
    pt2_relative_error: float = 0.004
    # If less than one coupling in so many is sampled, so many leading terms are summed exactly.
    sparse_sample: int = 2000
    leading_terms: int = 200_000
    # Epsilon is lowered if the sample would exceed this fraction of the couplings that pass. In
    # choosing it, a sampled coupling counts as so many deterministic ones.
    max_sample_fraction: float = 0.7
    sample_cost: int = 10
    # A sample is summed in pieces of about this many couplings, or more for a large wavefunction.
    sample_piece: int = 4_000_000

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
    # The search for it gives up on meeting this many determinants, and takes one configuration.
    max_tied: int = 200_000
    # If all the usual guard roots of the start are low, this many more are solved.
    crowded_guard_roots: int = 20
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
    # The trial starts again in its own natural orbitals at most this often.
    max_natural_iterations: int = 5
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
    # A round that looks like the last grows by a factor in this range, aiming at this fraction of
    # ACCURACY.
    last_growth: tuple[float, float] = (1.5, 2.5)
    last_round_aim: float = 0.85
    # Below this size, where estimates are least sure and a round costs little, a run goes on to
    # the first fraction of ACCURACY. It ends with its first fit only at the second.
    small_run: int = 60_000
    small_run_accuracy: float = 0.7
    first_fit_accuracy: float = 0.25
    # The PT2 pass keeps this many candidates for each determinant that is to be added.
    candidates_per_determinant: float = 1.5
    # A round takes at most so many orbital steps, until they gain this fraction of its PT2.
    round_orbital_steps: int = 10
    round_orbital_gain: float = 1 / 300
    # Orbitals are optimised below this size, while the last round looks this many times larger.
    max_size_to_optimise: int = 300_000
    far_from_end: int = 6
    # Below this PT2 energy they have little left to gain, and the end must be further away.
    small_pt2: float = 0.02
    far_from_end_at_small_pt2: int = 16
    # The time of a round grows as about this power of its size.
    time_exponent: float = 1.15
    # Forecasts of the time and size needed are made only from this size upward.
    min_size_to_forecast: int = 20_000
    # The first round may end this many seconds after TIME_LIMIT, so that there is an estimate.
    seconds_for_first_round: float = 3.0

    # --- CASSCF ---
    # Stored integrals are decomposed to this precision for the orbital Hessian.
    cholesky_threshold: float = 1e-7
    # Exact integrals of more than so many bytes are replaced by Cholesky factors of the first
    # precision. Those that reach the second serve the orbital Hessian.
    max_stored_bytes: int = 100_000_000
    exact_threshold: float = 1e-10
    leading_threshold: float = 1e-5
    # One reading of the integrals takes at most so many rows of each irrep. Its pivots go down to
    # this fraction of the largest that was not read.
    cholesky_candidates: int = 2000
    cholesky_span: float = 1e-2
    # A spin and irrep with at most so many determinants is solved completely.
    casscf_complete_size: int = 120_000
    # The same for derivatives of lambda-mrpt2, which the scatter of an estimate would ruin.
    differenced_size: int = 2_000_000
    # It has converged below this gain of a step and this gradient norm; for an average or for
    # derivatives, below the tight one. Derivatives of a selected space take the last.
    casscf_gain: float = 1e-10
    casscf_gradient: float = 3e-6
    casscf_tight_gradient: float = 2e-7
    casscf_selected_gradient: float = 2e-5
    casscf_max_iterations: int = 300
    # The trust radius, in radians, starts at the first and never exceeds the second.
    casscf_first_radius: float = 0.5
    casscf_max_radius: float = 1.0
    # A Newton step takes at most so many Hessian products, to leave this fraction of the gradient.
    casscf_max_products: int = 30
    casscf_newton_residual: float = 0.03
    # No element of the preconditioner is below this.
    casscf_curvature: float = 1e-3
    # The CI response is learnt from so many steps. No update exceeds the diagonal by this factor.
    casscf_history: int = 12
    casscf_max_response: float = 2.0
    # The roots are solved to this fraction of the orbital gradient.
    casscf_relative_residual: float = 1e-3
    # The search for a saddle point takes so many products at fixed RDMs, and then with the CI
    # response. Below this curvature, relative to the diagonal, it tries these steps.
    casscf_soft_products: int = 15
    casscf_saddle_products: int = 15
    casscf_negative_curvature: float = 2e-3
    casscf_saddle_steps: tuple[float, ...] = (0.3, -0.3, 0.08, -0.08, 0.02)
    # An active orbital with less than this weight in the starting ones counts as replaced.
    casscf_replaced_weight: float = 0.1
    # In a large space, steps end below this fraction of ACCURACY; with the trial wavefunction,
    # below the second in any case.
    casscf_stage_gain: float = 0.03
    casscf_trial_gain: float = 1e-5
    # The trial wavefunction is selected again after so many steps, until that gains less than
    # this many times the threshold of a step.
    casscf_steps_to_select: int = 4
    casscf_selection_gain: float = 10.0
    # It then grows by this factor, until the orbitals gain less than this fraction of ACCURACY.
    casscf_growth: int = 4
    casscf_growth_gain: float = 0.5
    # Below the first size it grows in any case, while that gains the second times ACCURACY.
    casscf_small_size: int = 100_000
    casscf_large_expansion: float = 5.0
    # Below this size, the active orbitals are rotated among themselves before each selection.
    casscf_max_size_to_rotate: int = 50_000
    # The final rounds go on to this fraction of ACCURACY, and are run at most so many times.
    casscf_rounds_share: float = 0.9
    casscf_max_passes: int = 6
    # Each repetition multiplies that fraction by this.
    casscf_tightening: float = 0.75
    # If the variational energy lacks d Eh, the orbitals' response to that is taken to be the first
    # times d, and for a state of an average also the second times sqrt(d).
    casscf_further_relaxation: float = 0.02
    casscf_first_order_doubt: float = 0.0015

    # --- STATES, and the comparison of irreps ---
    # A root that may or may not be among the lowest is solved at each of these sizes in turn.
    screening_sizes: tuple[int, ...] = (500, 1000, 4000, 12_000)
    # Its energy is taken to be right to these fractions of its PT2 energy, in the given orbitals
    # and in natural ones. The PT2 energy is sampled as for the following ACCURACY.
    screening_margins: tuple[float, float] = (0.12, 0.05)
    screening_accuracy: float = 4e-3
    # Without STATES, another irrep is screened if its lowest determinant lies within this window.
    closed_shell_irrep_window: float = 0.03
    open_shell_irrep_window: float = 0.15
    # That takes at most this share of TIME_LIMIT, and the paper's methods do it up to this size.
    screening_time_share: float = 0.25
    max_orbitals_to_compare: int = 80
    # There is a warning if another irrep seems lower by more than this.
    notable_irrep_gap: float = 1e-3

    # --- Curves with lambda-fci ---
    # A point that is solved in full goes on to this fraction of ACCURACY.
    anchor_accuracy: float = 0.7
    # Its neighbours' PT2 energies have a statistical error of at most this fraction of ACCURACY.
    neighbour_precision: float = 2e-3
    # This fraction of the change in PT2 from that point is added to their uncertainty.
    neighbour_uncertainty: float = 0.2

    # --- The estimate of lambda-fci, fitted on the half named "fit" of benchmarks/promise.py ---
    # The line goes through the last so many rounds, weighted by this power of their PT2 energy.
    fit_points: int = 5
    fit_weight_power: float = -2.0
    # Most molecules end with a slope of this times the length of the first-order wavefunction.
    usual_slope: float = 0.76
    # A lower slope is moved halfway to that at this PT2 energy, and further at a larger one.
    overshoot_pt2: float = 0.01
    # A higher one is moved by this fraction of the way, times the fraction by which PT2 falls in
    # a doubling, less the second number.
    saturation: float = 0.75
    slow_fall: float = 0.15
    # The standard deviation of the ratio has five parts: a constant; one for the fourth root of the
    # first-order norm; one for the first fit, which halves with each later round; one for the
    # scatter of the last slopes; and one for the ratio times the fall of PT2.
    ratio_deviation: float = 0.005
    norm_deviation: float = 0.067
    first_fit_deviation: float = 0.02
    scatter_deviation: float = 0.63
    saturation_deviation: float = 0.3
    # The scatter is that of the last so many steps, each counting this much of the next.
    scatter_steps: int = 6
    scatter_memory: float = 0.58
    # The uncertainty is this many standard deviations.
    deviations: float = 2.15
    # A slope beyond the first adds to the uncertainty, with the second as its factor.
    steep_slope: float = 0.7
    steepness_uncertainty: float = 4.0
    # A step with a slope beyond this marks a change of state.
    change_of_state: float = 1.2
    # Before there are enough rounds for a line, the uncertainty is this many times PT2.
    uncertainty_without_fit: float = 3.0
    # Forecasts take the uncertainty to become this fraction of PT2, and the power by which PT2
    # falls with the size to grow by this factor.
    usual_uncertainty: float = 0.07
    pt2_acceleration: float = 1.2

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

    # --- The choice of the active space ---
    # An orbital is active if it has this weight in the named shells.
    shell_weight: float = 0.5
    # A cut by weight, or by occupation, moves to the widest gap down to this fraction of its value.
    shell_window: float = 0.9
    deviation_window: float = 0.8
    # AUTO's trial has about so many orbitals. They are those whose deviation in MP2 is at least the
    # second times the threshold. From the third times the threshold upward, none is left out.
    max_candidates: int = 48
    possibly_active: float = 0.1
    likely_active: float = 2.0
    # MP2 leaves out the orbitals this far below the highest occupied one, and has no smaller gap.
    valence_depth: float = 2.5
    min_mp2_gap: float = 0.2
    # For open shells and excited states, the trial has at least so many frontier orbitals.
    frontier_holes: int = 4
    frontier_particles: int = 6
    # For several states, lambda-mrpt2 takes the first of these thresholds that gives at most so
    # many orbitals, with all valence electrons. They were fixed on the half named "fit" of
    # benchmarks/excitations.py.
    lower_thresholds: tuple[float, ...] = (0.005, 0.007, 0.01, 0.014)
    max_orbitals_at_lower_threshold: int = 20
    # A scan warns if an orbital outside its space deviates by this many times the threshold.
    unsuitable_deviation: float = 2.5
    # The CI of a CASSCF is taken to hold so many arrays of the size of its active integrals.
    active_integral_copies: int = 6

    # --- The three-body term of DSRG-MRPT2 ---
    # It is computed with so many determinants for each spin and irrep, and then with this factor
    # more at a time, up to the largest size.
    cumulant_first_size: int = 4_000
    cumulant_growth: int = 4
    cumulant_largest_size: int = 1_024_000
    # The extrapolation adds at most so many times the change between the last two sizes.
    cumulant_longest_reach: float = 1.5
    # No slope against the variational energy is expected to be steeper than this.
    cumulant_steepest_slope: float = 0.05
    # The uncertainty is at least that of this slope, or this fraction of the term if that is less.
    cumulant_least_slope: float = 0.03
    cumulant_least_fraction: float = 0.1

    # --- Transitions ---
    # Between states in different orbitals, so many pairs of strings are overlapped for each
    # determinant, within these limits.
    string_pairs_per_determinant: int = 20
    min_string_pairs: int = 1_000_000
    max_string_pairs: int = 50_000_000
    # A state of a higher spin than root 0 enters its transition 1-RDM with so many determinants.
    spin_flip_density_size: int = 100_000
    # lambda-fci corrects a transition dipole that is longer than this, in atomic units.
    least_corrected_dipole: float = 1e-3
    # It does so with this fraction of the final determinants, but with at least the second number
    # times the square root of the number of roots.
    response_fraction: float = 1 / 8
    min_response_size: int = 12_000
    # The statistical error of a corrected dipole is this times the square root of ACCURACY.
    dipole_noise: float = 0.08
    # The response is that to so many leading strings of root 0.
    response_strings: int = 60
    # Its equations have this level shift, this least denominator and this relative residual.
    response_shift: float = 0.005
    response_least_gap: float = 0.1
    response_tolerance: float = 0.02

    # --- lambda-mrpt2 ---
    # The shares of ACCURACY, which add in quadrature: of the relaxed energies, of the
    # transformation from selected wavefunctions, and of the three-body term.
    relaxation_share: float = 0.75
    reference_share: float = 0.55
    cumulant_share: float = 0.35
    # The transformation is extrapolated from wavefunctions whose sizes differ by this factor.
    reference_step: int = 3
    # Their orbitals are converged to a gain of this times the square of ACCURACY. What is left
    # after so many steps counts as uncertain.
    mrpt2_orbital_gain: float = 0.5
    mrpt2_orbital_steps: int = 10
    # These fractions count as uncertain: of the last change of the extrapolated energy, of the
    # distance that it spans, and of what the variational CASSCF energy still lacks.
    mrpt2_change_doubt: float = 0.5
    mrpt2_shift_doubt: float = 0.3
    mrpt2_least_slope: float = 0.03
    # Orbitals, or a wavefunction, that leave an error of d Eh in the CASSCF leave these times
    # sqrt(d) in MRPT2. They were fixed on the half named "fit" of benchmarks/mrpt2_uncertainty.py.
    mrpt2_orbital_doubt: float = 0.12
    mrpt2_wavefunction_doubt: float = 0.006
    # With ALLOW_UNCONVERGED, the CASSCF leaves this fraction of TIME_LIMIT to the later steps.
    time_after_casscf: float = 0.4
    # A relaxed state is warned of if the states of the CASSCF hold less of it than this.
    least_reference_weight: float = 0.5
    # An orbital outside the active space is warned of if its occupation is this far from 0 or 2.
    # Those within so many Eh of the active ones are tried, with this floor under the denominators.
    outside_deviation: float = 0.1
    outside_window: float = 1.5
    outside_min_gap: float = 0.2

    # --- Derivatives ---
    # Determinants are also selected this many bohr to each side of the geometry.
    selection_displacement: float = 0.1
    # Their threshold is up to this many times tighter than that of the energy.
    derivative_tightening: int = 100
    # lambda-fci has no TAU, so its derivatives take this multiple of ACCURACY for one.
    tau_per_accuracy: float = 1e-3


TUNING = Tuning()
