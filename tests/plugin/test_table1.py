"""The paper's Table I: N2/6-31G, all electrons.

Each row has the paper's numbers, and those of a separate calculation that enumerated every
determinant on Psi4's orbitals and took its matrix from PyCI.
"""

import psi4
import pytest

from molecules import N2_DOCC, SD, diatomic, output, set_up

RE, STRETCHED = 1.09768, 2.19536

# distance, Lambda, then the determinants and the energy: of the paper, and of the check
LAMBDA_CI = [
    (RE, 0, 1, -108.867764, 1, -108.86776449),
    (RE, 1, 13, -108.941581, 13, -108.94158139),
    (RE, 2, 294, -108.995664, 294, -108.99566412),
    (RE, 3, 2665, -109.062715, 2665, -109.06271516),
    (RE, 4, 15935, -109.090184, 15935, -109.09018442),
    (RE, 4.5, 32852, -109.094444, 32852, -109.09444415),
    (STRETCHED, 0, 1, -108.516412, 2, -108.51641235),
    (STRETCHED, 1, 154, -108.728715, 154, -108.72871502),
    (STRETCHED, 2, 2474, -108.779191, 2474, -108.77919107),
    (STRETCHED, 3, 18518, -108.821554, 18518, -108.82155417),
    (STRETCHED, 4, 87260, -108.844135, 87260, -108.84413543),
    (STRETCHED, 4.5, 163382, -108.846105, 163382, -108.84610501),
]

# Lambda = 2. Tau, then the determinants, the energy and the energy with PT2: paper, and check
LAMBDA_SD_CI = {
    (RE, "energy"): [
        (1e-5, 1002, -109.089750, -109.097608, 1006, -109.08978888, -109.09754553),
        (1e-6, 2754, -109.097015, -109.099259, 2739, -109.09698888, -109.09922453),
        (1e-7, 8038, -109.100339, -109.100894, 7996, -109.10033002, -109.10088355),
        (1e-8, 21341, -109.101596, -109.101691, 21253, -109.10159478, -109.10169002),
        (1e-9, 43832, -109.102123, -109.102135, 43768, -109.10212275, -109.10213477),
    ],
    (RE, "amplitude"): [
        (1e-3, 1386, -109.092275, None, 1372, -109.09222000, -109.09833072),
        (5e-4, 2638, -109.096351, None, 2628, -109.09633767, -109.09917477),
        (1e-4, 11111, -109.100847, None, 11047, -109.10084134, -109.10121309),
        (5e-5, 18476, -109.101504, None, 18470, -109.10150321, -109.10165565),
        (1e-5, 42343, -109.102191, None, 42275, -109.10218550, -109.10220272),
    ],
    (RE, "aimed_energy"): [
        (1e-2, 841, -109.087602, None, 836, -109.08754634, -109.09754623),
        (1e-3, 5276, -109.099287, None, 5235, -109.09927238, -109.10027225),
        (1e-4, 20869, -109.101568, None, 20794, -109.10156833, -109.10166833),
        (1e-5, 46102, -109.102151, None, 46012, -109.10215021, -109.10216021),
    ],
    (RE, "aimed_amplitude"): [
        (1e-3, 1538, -109.093165, None, 1525, -109.09311818, -109.09852819),
        (1e-4, 8052, -109.100321, None, 8006, -109.10031306, -109.10090030),
        (1e-5, 22045, -109.101714, None, 21993, -109.10170771, -109.10181422),
        (1e-6, 42878, -109.102200, None, 42756, -109.10219006, -109.10220660),
    ],
    (STRETCHED, "energy"): [
        (1e-5, 3807, -108.821193, -108.841983, 3807, -108.82119281, -108.84198389),
        (1e-6, 8491, -108.840108, -108.845297, 8491, -108.84010783, -108.84529767),
        (1e-7, 20783, -108.845485, -108.846781, 20791, -108.84548747, -108.84678307),
        (1e-8, 51148, -108.847690, -108.847936, 51140, -108.84768928, -108.84793529),
        (1e-9, 109113, -108.848245, -108.848290, 109113, -108.84824548, -108.84829040),
    ],
    (STRETCHED, "amplitude"): [
        (1e-3, 5635, -108.833985, None, 5631, -108.83396514, -108.84441315),
        (5e-4, 8637, -108.840077, None, 8637, -108.84007606, -108.84537677),
        (1e-4, 26111, -108.846273, None, 26115, -108.84627407, -108.84739402),
        (5e-5, 44392, -108.847481, None, 44400, -108.84748141, -108.84789430),
        (1e-5, 111096, -108.848300, None, 111086, -108.84830039, -108.84835361),
    ],
    (STRETCHED, "aimed_energy"): [
        (1e-2, 5749, -108.834635, None, 5749, -108.83463545, -108.84463505),
        (1e-3, 24328, -108.846051, None, 24328, -108.84605140, -108.84705140),
        (1e-4, 77223, -108.848076, None, 77223, -108.84807564, -108.84817564),
        (1e-5, 185793, -108.848410, None, 185793, -108.84841016, -108.84842016),
    ],
    (STRETCHED, "aimed_amplitude"): [
        (1e-3, 8778, -108.840195, None, 8778, -108.84019494, -108.84538626),
        (1e-4, 31350, -108.846781, None, 31350, -108.84678119, -108.84759849),
        (1e-5, 79872, -108.848119, None, 79873, -108.84811864, -108.84823241),
        (1e-6, 171428, -108.848428, None, 171429, -108.84842808, -108.84844460),
    ],
}


@pytest.mark.parametrize("row", LAMBDA_CI, ids=lambda row: f"{row[0]}-{row[1]}")
def test_lambda_ci(row):
    distance, cutoff, paper_count, paper_energy, count, energy = row
    set_up(diatomic("N", distance), "6-31g", docc=N2_DOCC, cutoff=cutoff)
    found = psi4.energy("lambda-ci")
    assert found == pytest.approx(energy, abs=1e-7)
    assert found == pytest.approx(paper_energy, abs=1e-6)
    assert psi4.variable("LAMBDA-CI DETERMINANTS") == count
    # Here the lowest determinant has a degenerate mirror image, which the paper does not count.
    assert count == (2 if (distance, cutoff) == (STRETCHED, 0) else paper_count)
    assert "proved by a lower bound" in output()


@pytest.mark.parametrize(
    ("distance", "scheme", "row"),
    [
        pytest.param(*key, row, id=f"{key[0]}-{key[1]}-{row[0]}")
        for key, rows in LAMBDA_SD_CI.items()
        for row in rows
    ],
)
def test_lambda_sd_ci(distance, scheme, row):
    tau, paper_count, paper_energy, paper_corrected, count, energy, corrected = row
    set_up(diatomic("N", distance), "6-31g", docc=N2_DOCC, cutoff=2, selection=scheme, tau=tau)
    found = psi4.energy(SD)
    found_corrected = found + psi4.variable("LAMBDA+SD-CI PT2 CORRECTION ENERGY")
    found_count = psi4.variable("LAMBDA+SD-CI DETERMINANTS")
    # The check's aimed cut parts degenerate determinants, and ours does not.
    in_energy, in_count = (1e-4, 0.015) if scheme.startswith("aimed") else (1e-6, 0.001)
    assert [found, found_corrected] == pytest.approx([energy, corrected], abs=in_energy)
    assert found_count == pytest.approx(count, rel=in_count)
    assert found == pytest.approx(paper_energy, abs=1e-4)
    assert found_count == pytest.approx(paper_count, rel=0.015)
    if paper_corrected is not None:
        assert found_corrected == pytest.approx(paper_corrected, abs=1e-4)
