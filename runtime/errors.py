"""The two ways in which a run ends badly."""

import difflib
import importlib
import unicodedata
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input or use: a file, a graph, a parameter. The message names the place and the cause."""

    block = ""  # the block that raised it during a run, if one did


class RunError(RuntimeError):
    """A failure while running. The message names the block and the cause."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else the choices."""
    names = sorted(valid)
    folded = {_fold(name): name for name in names}
    given = _fold(str(name)[:100])
    longer = [full for full in folded if len(given) > 2 and full.startswith(given)]
    if near := longer if len(longer) == 1 else difflib.get_close_matches(given, folded, 1, 0.6):
        return f'; did you mean "{folded[near[0]]}"?'
    if not names:
        return "; there are none"
    return f"; choose from {', '.join(names[:40])}{', …' if len(names) > 40 else ''}"


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'this needs the "{extra}" extra ({error}); '
            f'in the sinetrack checkout, run: pip install ".[{extra}]"'
        ) from error
