"""Algebraic numbers that are no square root or root of unity. Only these need SymPy."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from erm_gpu.scalars.exact import (
    Exact,
    ExactNumber,
    NotExactError,
    evaluate,
    from_atom,
    rational_sqrt,
    terms_of,
)
from erm_gpu.scalars.floating import multiprecision
from erm_gpu.scalars.monomials import Atom, Sum, atoms_within, tidy

Polynomial = tuple[int, ...]
"""Coefficients, with the highest power first."""

LARGEST_DEGREE = 128
_BITS = 2000


def is_algebraic(value: ExactNumber) -> bool:
    return all(atom.kind in ("inverse", "algebraic") for atom in atoms_within(terms_of(value)))


def algebraic_number(expression: Any) -> ExactNumber:
    """From a SymPy expression that is known to be algebraic."""
    import sympy

    polynomial = sympy.minimal_polynomial(expression, sympy.Dummy(), polys=True)
    real, imaginary = (multiprecision(_BITS).context.mpf(str(x)) for x in expression.evalf(80).as_real_imag())
    return root_near(_integers(polynomial), real + 1j * imaginary)


def algebraic_power(base: ExactNumber, degree: int) -> ExactNumber | None:
    """The principal root of this degree; None if its own degree is too large."""
    import sympy

    polynomial = (base.denominator, -base.numerator) if not isinstance(base, Exact) else _polynomial_of(base)
    if (len(polynomial) - 1) * degree > LARGEST_DEGREE:
        return None
    field, x = multiprecision(_BITS), sympy.Dummy()
    value = evaluate(base, field)
    value = value if complex(base).imag else value.real
    return root_near(
        _integers(sympy.Poly(polynomial, x).compose(sympy.Poly(x**degree, x))),
        field.context.root(value, degree),
    )


def lowest_eigenvalue(matrix: list[list[Any]]) -> ExactNumber:
    """Of a symmetric matrix of fractions."""
    import sympy

    polynomial = sympy.Matrix(matrix).charpoly(sympy.Dummy()).as_poly().sqf_part()
    low, _ = polynomial.refine_root(
        *polynomial.intervals(sqf=True)[0], eps=sympy.Rational(1, 10**90), fast=True
    )
    return root_near(_integers(polynomial), multiprecision(_BITS).rational(Fraction(int(low.p), int(low.q))))


def root_near(polynomial: Polynomial, value: Any) -> ExactNumber:
    """The root that the mpmath number `value` gives to 60 digits or more."""
    minimal, context = vanishing_factor(polynomial, value), multiprecision(_BITS).context
    if len(minimal) == 2:
        return tidy(Fraction(-minimal[1], minimal[0]))
    if len(minimal) == 3:
        a, b, c = minimal
        roots = [(sign * rational_sqrt(b * b - 4 * a * c) - b) * Fraction(1, 2 * a) for sign in (1, -1)]
        return min(roots, key=lambda root: abs(evaluate(root, multiprecision(_BITS)) - value))
    parts = (x if abs(x) > 1e-55 * abs(value) else 0 for x in (value.real, value.imag))
    return from_atom("algebraic", (minimal, *(context.nstr(context.mpf(x), 60) for x in parts)))


def vanishing_factor(polynomial: Polynomial, value: Any) -> Polynomial:
    """The irreducible factor that has `value` as a root."""
    import sympy

    context = multiprecision(_BITS).context
    factors = [_integers(factor) for factor, _ in sympy.Poly(polynomial, sympy.Dummy()).factor_list()[1]]

    def newton_step(factor: Polynomial) -> Any:
        height, slope = context.polyval(factor, value, derivative=True)
        return abs(height / slope) if slope else context.inf

    return min(factors, key=newton_step)


class Extension(NamedTuple):
    """One more generator α of a number field, whose primitive element θ becomes θ + weight α."""

    polynomial: Polynomial
    """The minimal polynomial of α."""
    weight: int
    primitive: Polynomial
    """That of the new θ. Modulo p, it tells which root of `polynomial` goes with the generators before."""


@lru_cache(maxsize=64)
def tower(generators: Sequence[Exact]) -> list[Extension]:
    """The field of some square roots, roots of unity and algebraic atoms, built one at a time."""
    import sympy

    x, y, field = sympy.Dummy(), sympy.Dummy(), multiprecision(_BITS)
    primitive: Polynomial = (1, 0)
    value, steps = 0, []
    for generator in generators:
        own = _own_polynomial(generator)
        if (len(own) - 1) * (len(primitive) - 1) > 2 * LARGEST_DEGREE:
            raise NotExactError(f"its algebraic numbers together have a degree above {LARGEST_DEGREE}")
        for weight in range(1, 1000):
            shifted = sympy.Poly(sympy.Poly(primitive, x).as_expr().subs(x, x - weight * y), y, x)
            sums = sympy.Poly(sympy.Poly(sympy.Poly(own, y).as_expr(), y, x).resultant(shifted), x)
            # Only if all sums of conjugates differ does θ tell its two parts apart.
            if sums.is_sqf:
                break
        value += weight * evaluate(generator, field)
        primitive = vanishing_factor(_integers(sums), value)
        steps.append(Extension(own, weight, primitive))
    return steps


def roots_modulo(polynomial: Polynomial, prime: int) -> list[int]:
    import sympy

    return sorted(
        int(root) % prime for root in sympy.Poly(polynomial, sympy.Dummy(), modulus=prime).ground_roots()
    )


def _own_polynomial(generator: Exact) -> Polynomial:
    import sympy

    radicand, phase, powers = generator.terms[0][0]
    if powers:
        return powers[0][0].argument[0]
    return _integers(sympy.cyclotomic_poly(phase.denominator, polys=True)) if phase else (1, 0, -radicand)


def _polynomial_of(value: Exact) -> Polynomial:
    import sympy

    return _integers(sympy.minimal_polynomial(_to_sympy(value.terms), sympy.Dummy(), polys=True))


def _to_sympy(terms: Sum) -> Any:
    import sympy

    def base(atom: Atom) -> Any:
        if atom.kind == "inverse":
            return 1 / _to_sympy(atom.argument)
        near = complex(*map(float, atom.argument[1:]))
        roots = sympy.Poly(atom.argument[0], sympy.Dummy()).all_roots(radicals=False)
        return min(roots, key=lambda root: abs(complex(root.eval_approx(15)) - near))

    return sum(
        sympy.Rational(weight)
        * sympy.sqrt(radicand)
        * sympy.exp(2 * sympy.pi * sympy.I * sympy.Rational(phase))
        * sympy.prod(base(atom) ** exponent for atom, exponent in powers)
        for (radicand, phase, powers), weight in terms
    )


def _integers(polynomial: Any) -> Polynomial:
    return tuple(int(x) for x in polynomial.clear_denoms()[1].all_coeffs())
