"""The keygen command."""

from pathlib import Path
from typing import Annotated

import typer


def keygen(
    name: Annotated[
        Path, typer.Argument(metavar="NAME", help="Path of the files, without ending.")
    ],
) -> None:
    """Make the keys for one end of a link: NAME.key and NAME.key_secret."""
    from sinetrack.runtime.link.keys import write_pair

    public, secret = write_pair(name)
    typer.echo(f'{secret}: keep it on this machine, as the "key" of its link block', err=True)
    typer.echo(f'{public}: copy it to the other end, as the "peer" there', err=True)
