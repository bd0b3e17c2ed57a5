"""Saving and loading a ground space. docs/files.md defines the format."""

import os
from typing import Any

from erm_gpu.files import chains, container
from erm_gpu.files.atomic import replacing
from erm_gpu.files.container import Reader, Writer
from erm_gpu.files.pack import tupled
from erm_gpu.files.problem import read_hamiltonian, write_hamiltonian
from erm_gpu.plan.plan import Plan
from erm_gpu.problem.hamiltonian import weighted
from erm_gpu.runtime.local import LocalRunner
from erm_gpu.runtime.store import Store
from erm_gpu.space.chain import Chain, Frame
from erm_gpu.space.records import Frustration, Provenance, Step
from erm_gpu.space.solution import DenseStates, Solution, States
from erm_gpu.space.space import GroundSpace

# Spelled out, so that a new field of a record does not change the format.
_STEP = "index site terms g h largest_block seconds largest_zero smallest_nonzero backend bytes_moved".split()  # noqa: SIM905
_PROVENANCE = ("method", "precision", "seed", "primes", "cutoff", "remark")
_FRUSTRATION = ("step", "site", "term")
_RULE = ("starts", "columns", "values", "words")


def save(space: GroundSpace, path: str | os.PathLike[str]) -> None:
    solution = space._solution
    with replacing(path) as temporary, container.writing(temporary) as file:
        document = {
            "hamiltonian": write_hamiltonian(file, space.hamiltonian),
            "approximate": space.approximate,
            "order": space.order,
            "symmetry": chains.write_symmetry(solution.plan.symmetry),
            "provenance": _fields(solution.provenance, _PROVENANCE),
            "frustration": solution.frustration and _fields(solution.frustration, _FRUSTRATION),
            "steps": [_fields(step, _STEP) | chains.write_sizes(file, step.blocks) for step in space.steps],
            "states": _write_states(file, solution.states),
            "selection": _write_selection(file, space),
        }
        file.finish(document)


def load(
    path: str | os.PathLike[str],
    *,
    backend: Any = "auto",
    memory: int | str | None = None,
    scratch: str | os.PathLike[str] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> GroundSpace:
    """Read what `GroundSpace.save` wrote. The file is not needed afterwards.

    The options are those of `solve`, and apply to the reading and to all later measurements.
    """
    runner = LocalRunner.create(backend, memory, scratch)
    with container.reading(path) as file:
        run = file.document
        provenance = Provenance(**_values(run["provenance"], _PROVENANCE))
        h = read_hamiltonian(file, run["hamiltonian"])
        h = h if provenance.cutoff is None else weighted(h)
        plan = Plan(h, chains.read_symmetry(run["symmetry"]), tuple(run["order"]))
        steps = tuple(Step(**_values(x, _STEP), blocks=chains.read_sizes(file, x)) for x in run["steps"])
        frustration = run["frustration"] and Frustration(**_values(run["frustration"], _FRUSTRATION))
        states = _read_states(file, run["states"], plan, provenance, runner.store, checkpoint)
        return _read_selection(
            file, run["selection"], Solution(plan, steps, frustration, provenance, states, runner)
        )


def _fields(record: Any, names: Any) -> dict[str, Any]:
    return {name: getattr(record, name) for name in names}


def _values(plain: dict[str, Any], names: Any) -> dict[str, Any]:
    return {name: tupled(plain[name]) for name in names}


def _write_states(file: Writer, states: Any) -> dict[str, Any] | None:
    if states is None:
        return None
    if isinstance(states, DenseStates):
        return {"chain": chains.write_chain(file, states.chain)}
    words = states.words
    rules = [{name: file.put(rule[name]) for name in _RULE} if rule else {} for rule in words.rules]
    return {"rules": rules, "scaling": words.scaling}


def _read_states(
    file: Reader, plain: Any, plan: Plan, provenance: Provenance, store: Store, checkpoint: Any
) -> States | None:
    if plain is None:
        return None
    if "chain" in plain:
        return DenseStates(chains.read_chain(file, plain["chain"], store))
    from erm_gpu.driver.exact_states import ExactStates
    from erm_gpu.exact.primes import Ring
    from erm_gpu.exact.words import Words

    rules = [chains.hold(file, rule, store) for rule in plain["rules"]]
    return ExactStates(Words(plan, rules, Ring(provenance.primes), plain["scaling"]), checkpoint)


def _write_selection(file: Writer, space: GroundSpace) -> dict[str, Any]:
    frame = space._made
    if frame is None or not frame.size:
        return {"labels": [label for label, _ in space._sizes]}
    shared = frame.chain is _own_chain(space._solution)
    return {
        "chain": None if shared else chains.write_chain(file, frame.chain),
        "parts": chains.write_parts(file, frame.parts),
    }


def _read_selection(file: Reader, plain: dict[str, Any], solution: Solution) -> GroundSpace:
    if "labels" in plain:
        if not set(labels := tupled(plain["labels"])) <= set(solution.sizes):
            raise ValueError("it selects states that it does not have")
        return GroundSpace(solution, labels)
    store = solution.runner.store
    chain = chains.read_chain(file, plain["chain"], store) if plain["chain"] else _own_chain(solution)
    if chain is None:
        raise ValueError("the selected states have no isometries")
    return GroundSpace(solution, Frame(chain, chains.read_parts(file, plain["parts"], store)))


def _own_chain(solution: Solution) -> Chain | None:
    return solution.states.chain if isinstance(solution.states, DenseStates) else None
