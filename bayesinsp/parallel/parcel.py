"""What a worker is sent: the work, and whatever the user has added to the package for it."""

import hashlib
import inspect
import io
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from bayesinsp._version import __version__
from bayesinsp.core.errors import InputError


@cache
def build() -> str:
    """Name this copy of the package. Installs from git differ under one version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    python = "{}.{}".format(*sys.version_info)
    return f"{__version__} (source {digest.hexdigest()[:12]}) on Python {python}"


def packed(work: Any) -> bytes:
    import cloudpickle

    places = {id(shared): place for place, shared in enumerate(_shared())}

    class Packer(cloudpickle.Pickler):
        def persistent_id(self, value: Any) -> int | None:
            return places.get(id(value))

    try:
        packer = Packer(stream := io.BytesIO())
        packer.dump(([dict(registry) for registry in _registries()], dict(_script_graphs())))
        packer.dump(work)
    except Exception as error:
        raise InputError(
            f"The work cannot be sent to other processes ({error}). Keep open files, locks and "
            "the like out of your functions, or use workers=1."
        ) from error
    return stream.getvalue()


@lru_cache(maxsize=1)
def unpacked(payload: bytes) -> Any:
    """Make the registries those of the sender. The work is kept, with whatever it has cached."""
    shared = _shared()

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return shared[place]

    unpacker = Unpacker(io.BytesIO(payload))
    entries, graphs = unpacker.load()
    for registry, sent in zip(_registries(), entries, strict=True):
        registry.update(sent)
        for name in registry.keys() - sent.keys():  # an earlier run's, on a lasting worker
            registry.pop(name, None)
    vars(sys.modules["__main__"]).update(graphs)
    return unpacker.load()


def registered_sources() -> Iterator[str]:
    """Yield the source of each class or function that the user has put in a registry."""
    for entry in (entry for registry in _registries() for entry in registry.values()):
        for part in filter(callable, (entry, *vars(entry).values())):
            if not str(getattr(part, "__module__", "")).startswith("bayesinsp."):
                with suppress(OSError, TypeError):
                    yield inspect.getsource(part)


def _registries() -> list[dict[str, Any]]:
    from bayesinsp.laws.growth.form import KINETICS
    from bayesinsp.laws.growth.scatter import INITIALS, PARIS_RATES, RATES
    from bayesinsp.laws.lifetime import FAMILIES

    return [FAMILIES, KINETICS, RATES, PARIS_RATES, INITIALS]


def _shared() -> list[Any]:
    """Return the objects that are known by identity, so that a copy would not do."""
    from bayesinsp.laws import standard

    noises = [value for value in vars(standard).values() if isinstance(value, standard.Standard)]
    return [*_registries(), *noises]


def _script_graphs() -> Iterator[tuple[str, Any]]:
    """Yield the families' likelihoods that are in the user's script, which no worker runs."""
    for family in _registries()[0].values():
        module, _, name = getattr(family, "likelihood", "").partition(":")
        if module == "__main__" and hasattr(sys.modules[module], name):
            yield name, getattr(sys.modules[module], name)
