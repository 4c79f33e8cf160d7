"""CURVE keys, and their files in ZeroMQ's certificate format."""

import os
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.utils import z85

from ..errors import InputError


class Keys(NamedTuple):
    """One end's secret key and the public keys that it trusts, each 40 characters of Z85."""

    secret: bytes
    peers: tuple[bytes, ...]


def write_pair(name: Path) -> tuple[Path, Path]:
    """Make NAME.key and NAME.key_secret, which only its owner can read. Replaces no file."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'metadata\n    version = "1"\ncurve\n    public-key = "{public}"\n'
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    contents = (text, 0o644), (f'{text}    secret-key = "{secret}"\n', 0o600)
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists already; remove it, or choose another name")
    for path, (content, mode) in zip(paths, contents, strict=True):
        try:
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(content)
        except OSError as error:
            raise InputError(f"{path}: cannot write: {error.strerror}") from None
    return paths


def read_keys(own: Path, peers: Iterable[Path]) -> Keys:
    secret = _read(own)[1]
    if secret is None:
        raise InputError(f"{own} holds no secret key; give this end's .key_secret file")
    return Keys(secret, tuple(_read(peer)[0] for peer in peers))


def _read(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate

    if not path.is_file():
        raise InputError(f"{path}: there is no such key file; `sinetrack keygen` makes one")
    try:
        public, secret = load_certificate(path)
        if any(len(z85.decode(key)) != 32 for key in (public, secret) if key is not None):
            raise ValueError("wrong length")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except (ValueError, KeyError, IndexError, struct.error):
        raise InputError(f"{path} is not a key file; `sinetrack keygen` makes one") from None
    return public, secret
