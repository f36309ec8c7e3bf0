"""The worked examples that ship with the package."""

import tomllib
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bayesinsp.core.errors import InputError, check_choice
from bayesinsp.core.files import flush

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"


def _content(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


def titles() -> dict[str, str]:
    return {path.stem: _content(path)["title"] for path in sorted(FOLDER.glob("*.toml"))}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Write an example and its data into `folder`, and return the paths. Nothing is replaced."""
    check_choice("The example", name, titles())
    from bayesinsp.study.settings import named_files

    names = dict.fromkeys([f"{name}.toml", *named_files(_content(FOLDER / f"{name}.toml"))])
    contents = {folder / name: (FOLDER / name).read_bytes() for name in names}
    missing = [path for path in contents if not (path.exists() or path.is_symlink())]
    for path in contents.keys() - missing:
        if path.suffix == ".toml" or not path.is_file() or path.read_bytes() != contents[path]:
            raise InputError(
                f"{path} already exists, so nothing was written. Move it, or use an empty folder."
            )
    try:
        with ExitStack() as undo:
            for path in missing:
                with path.open("xb") as file:
                    undo.callback(path.unlink)
                    file.write(contents[path])
                flush(path)
            undo.pop_all()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}), so nothing was. Free some space, or use "
            "another folder."
        ) from None
    return missing
