import numpy as np
import pytest
from scipy.linalg import expm

from erm_backends import NUMPY, DeviceError, Piece

jax = pytest.importorskip("jax")

from erm_backends.traced import TracedBackend  # noqa: E402

TRACED = TracedBackend()
ORDER = 5


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def family(size, dtype):
    """f(t) = tr[O P(t)], for the projector P on the kernel of γ(t): by `kernel`, and by an SVD."""
    rng = np.random.default_rng(size)
    draws = rng.standard_normal((2, 4, ORDER, ORDER))
    start, slope, bend, observable = draws[0] + 1j * draws[1] if dtype is complex else draws[0]
    # At t = 0 the rows are orthonormal, so that the non-zero eigenvalues are degenerate too.
    start = expm(start - start.conj().T)

    def constraints(t):
        return (start + t * slope + t * t * bend)[size:]

    def traced(t):
        gamma = constraints(t).conj().T @ constraints(t)
        _, kernel = TRACED.kernel(jax.numpy.tril(gamma)[None], size)
        return (kernel.conj() * (observable @ kernel)).sum().real

    def reference(t):
        return np.trace(observable @ (np.eye(ORDER) - np.linalg.pinv(constraints(t)) @ constraints(t))).real

    return traced, reference


@pytest.mark.parametrize(("size", "dtype"), [(3, float), (2, complex), (0, complex), (ORDER, float)])
def test_two_derivatives_through_a_degenerate_kernel(size, dtype):
    traced, reference = family(size, dtype)
    modes = [traced, jax.jacfwd(traced), jax.grad(traced), jax.hessian(traced)]
    points, step = np.array([0.0, 0.1]), 3e-4
    results = jax.jit(jax.vmap(lambda t: [mode(t) for mode in modes]))(points)
    for t, found in zip(points, np.transpose(results)):
        samples = np.array([reference(t + k * step) for k in range(-2, 3)])
        first = samples @ [1, -8, 0, 8, -1] / (12 * step)
        second = samples @ [-1, 16, -30, 16, -1] / (12 * step**2)
        np.testing.assert_allclose(found[:3], [samples[2], first, first], rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(found[3], second, rtol=1e-6, atol=1e-6)


def test_eigenvalues_are_all_there_and_have_no_derivative():
    gamma = np.diag([3.0, 0, 1])[None]
    values, change = jax.jit(lambda x: jax.jvp(lambda y: TRACED.kernel(y, 1)[0], (x,), (x,)))(gamma)
    assert (values.tolist(), change.tolist()) == ([0, 1, 3], [0, 0, 0])


def test_weights_may_be_traced():
    stack = np.random.default_rng(0).standard_normal((2, 3, 2))

    def build(backend, weights):
        pieces = [
            Piece(0, 0, weights[:, :1], None),
            Piece(0, 1, weights, backend.upload(stack), adjoint=True),
            Piece(1, 0, weights[:, 1:], backend.upload(stack[:1])),
        ]
        return backend.assemble(2, [2, 3], [2, 3], pieces, np.float64)

    weights, direction = np.random.default_rng(1).standard_normal((2, 2, 2))
    value, change = jax.jit(lambda w, d: jax.jvp(lambda x: build(TRACED, x), (w,), (d,)))(weights, direction)
    np.testing.assert_allclose(value, build(NUMPY, weights), atol=1e-14)
    np.testing.assert_allclose(change, build(NUMPY, direction), atol=1e-14)


def test_no_needless_operation_is_emitted():
    def build(stack):
        pieces = [Piece(0, 0, np.eye(1), stack), Piece(0, 0, np.zeros((1, 1)), stack)]
        block = TRACED.assemble(1, [2, 2], [2], [*pieces, Piece(1, 0, 3 * np.eye(1), None)], np.float64)
        return TRACED.matmul(TRACED.window(block, slice(None), slice(2)), block, adjoint_a=True)

    equations = jax.make_jaxpr(build)(np.ones((1, 2, 2))).eqns
    assert [equation.primitive.name for equation in equations] == ["concatenate", "dot_general"]


def test_double_precision_is_never_rounded_silently():
    with jax.enable_x64(False):
        assert TRACED.upload(np.eye(2, dtype=np.float32)).dtype == np.float32
        with pytest.raises(DeviceError, match="enable_x64"):
            TRACED.upload(np.eye(2))
        with pytest.raises(DeviceError, match="enable_x64"):
            TRACED.assemble(1, [1], [1], [], np.complex128)
