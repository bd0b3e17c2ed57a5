"""Reading einsum subscripts, for backends whose arrays cannot be handed to a library's einsum."""

from collections.abc import Sequence


def parse(subscripts: str, shapes: Sequence[tuple[int, ...]]) -> tuple[list[str], str, dict[str, int]]:
    """The labels of each operand, those of the result, and the length of each label."""
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = inputs.split(",")
    sizes: dict[str, int] = {}
    fits = [len(term) for term in terms] == [len(shape) for shape in shapes] and all(
        sizes.setdefault(label, size) == size
        for term, shape in zip(terms, shapes)
        for label, size in zip(term, shape)
    )
    if not fits:
        raise ValueError(f"the subscripts {subscripts!r} do not fit the shapes {list(shapes)}")
    if not arrow:
        output = "".join(sorted(label for label in sizes if inputs.count(label) == 1))
    return terms, output, sizes
