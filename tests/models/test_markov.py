import itertools
import warnings

import numpy as np
import pytest
import scipy.linalg

import erm_gpu as erm
from erm_gpu import lattices
from erm_gpu.models import MarkovProcess
from erm_gpu.ops import X, projector


def exclusion(length, right, left, boundary="open"):
    process = MarkovProcess([2] * length)
    for bond in lattices.chain(length, boundary).bonds:
        process.add({("10", "01"): right, ("01", "10"): left}, bond)
    return process


def test_a_random_reversible_process_relaxes_to_the_stationary_distribution():
    rng, dims = np.random.default_rng(0), [2, 3, 3, 2]
    process, generator = MarkovProcess(dims), 0
    weights = [rng.uniform(0.5, 2, size=d) for d in dims]
    for i in range(3):
        total = np.add.outer(np.arange(dims[i]), np.arange(dims[i + 1])).ravel()
        attempts = rng.uniform(size=(len(total),) * 2) * (total[:, None] == total)
        rates = (attempts + attempts.T) * np.kron(weights[i], weights[i + 1])
        rates -= np.diag(rates.sum(axis=1))
        process.add(rates, [i, i + 1])
        before, after = (np.eye(int(np.prod(part))) for part in (dims[:i], dims[i + 2 :]))
        generator = generator + np.kron(np.kron(before, rates), after)
    every = np.array(list(itertools.product(*map(range, dims))))
    limit, stationary = scipy.linalg.expm(500 * generator), process.stationary()
    assert stationary.count == 7
    for start in (5, 20):
        np.testing.assert_allclose(
            stationary.probabilities(every, start=every[start]), limit[start], atol=1e-9
        )
        assert stationary.average([0, 1, 2], 1, start=every[start]) == pytest.approx(
            limit[start] @ every[:, 1]
        )
    mixture = np.mean([limit[np.argmax(every.sum(axis=1) == total)] for total in range(7)], axis=0)
    np.testing.assert_allclose(stationary.probabilities(every), mixture, atol=1e-9)
    assert stationary.average(projector("1", 0)) == pytest.approx(mixture @ every[:, 0])


def test_one_biased_particle_has_a_geometric_profile():
    stationary = exclusion(12, 1, 0.5).stationary()
    densities = [stationary.average(projector("1", i), start="1" + "0" * 11) for i in (0, 6, 11)]
    np.testing.assert_allclose(densities, 2.0 ** np.array([0, 6, 11]) / (2**12 - 1))


def test_an_improbable_start_gives_its_own_class_or_an_error():
    process, start = exclusion(30, 1, 0.1), "1" * 15 + "0" * 15
    number = sum(projector("1", i) for i in range(30))
    for symmetry in ("auto", "none"):
        assert process.stationary(symmetry=symmetry).average(number, start=start) == pytest.approx(15)

    # Particles that change colour conserve no charge that the solver knows.
    process = MarkovProcess([3] * 30)
    for site in range(30):
        process.add({(1, 2): 1, (2, 1): 1}, site)
    for bond in lattices.chain(30).bonds:
        process.add({("10", "01"): 1, ("01", "10"): 0.1}, bond)
    stationary, holes = process.stationary(symmetry="none"), sum(projector("0", i) for i in range(30))
    assert stationary.average(holes, start=start[::-1]) == pytest.approx(15)
    with pytest.raises(erm.ErmError, match="more typical"):
        stationary.average(holes, start=start)


def test_a_current_around_a_ring_or_between_reservoirs_is_refused():
    with pytest.raises(erm.ErmError, match="break detailed balance: only 2 of the 7"):
        exclusion(6, 1, 0.5, "ring").stationary()
    process = exclusion(4, 1, 1)
    process.add([[0, 1], [2, 0]], 0)
    assert process.stationary().average([0, 1], 3) == pytest.approx(1 / 3)
    process.add([[0, 2], [1, 0]], 3)
    with pytest.raises(erm.ErmError, match="break detailed balance: only 0 of the 1"):
        process.stationary()


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({(0, 1): 1}, "0 -> 1 has no reverse"),
        ([[0, 2, 1], [1, 0, 2], [2, 1, 0]], "around a cycle"),
        ({(0, 1): -1, (1, 0): 1}, "negative"),
        ([[-1, 2, 0], [1, -2, 0], [0, 0, 0]], "transpose it"),
        ({"01": 1}, "a pair"),
        ({(0, 3): 1}, "no basis state 3"),
    ],
)
def test_bad_rates(rates, cause):
    with pytest.raises(erm.ErmError, match=f"The rates on sites 0: .*{cause}"):
        MarkovProcess([3]).add(rates, 0)


def test_a_rate_below_rounding_still_connects_its_states():
    process = MarkovProcess([3])
    process.add([[0, 1, 0], [1, 0, 2e-20], [0, 1e-20, 0]], 0)
    assert process.stationary().probabilities(["0", "1", "2"]) == pytest.approx([0.25, 0.25, 0.5])


def test_a_rate_that_rounding_hides_is_not_dropped_silently():
    process, slow = MarkovProcess([3]), np.e * 1e-20
    with (
        warnings.catch_warnings(action="ignore", category=erm.ErmWarning),
        pytest.raises(erm.AmbiguousRankError),
    ):
        process.add([[0, np.pi, 0], [np.pi, 0, slow], [0, slow, 0]], 0)
        process.stationary()


def test_bad_questions():
    stationary = exclusion(3, 1, 1).stationary()
    with pytest.raises(erm.ErmError, match="diagonal"):
        stationary.average(X(0))
    with pytest.raises(erm.ErmError, match="every site"):
        stationary.average([0, 1], 0, start="10")
