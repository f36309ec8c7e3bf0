from bayesinsp.inference.compile.cache import compiled
from bayesinsp.inference.compile.machine import Call


def bound_code(program):
    """Return a program's compiled code with its data."""
    found = compiled(program)
    assert found.code is not None, found.notes
    return Call(found.code, program)
