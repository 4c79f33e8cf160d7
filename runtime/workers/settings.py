"""The keys of a config that say where blocks run."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ByteSize, ConfigDict, Field, StringConstraints

from ..link import BUFFER

MAX_COPIES = 256


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Worker(_Strict):
    blocks: list[str] = Field(
        min_length=1,
        description="Names of blocks or sub-graphs, patterns such as tracker.*, or the roles "
        "@sources, @steps and @sinks",
    )
    host: str | list[str] | None = Field(
        None, description="Name of the Dask worker to run on; copies take a list's names in turn"
    )
    copies: int = Field(
        1, ge=1, le=MAX_COPIES, strict=True, description="Share the channels over so many processes"
    )


class Link(_Strict):
    drop: Literal["never", "oldest"] = Field(default="never", description="What a full link does")
    buffer: ByteSize = Field(
        default=ByteSize(BUFFER), gt=0, description="Bytes it holds, such as 4MiB"
    )


class Tls(_Strict):
    ca: Path = Field(description="The certificate authority's file")
    cert: Path = Field(description="This client's certificate")
    key: Path | None = Field(None, description="Its private key, unless that is in `cert`")


class Cluster(_Strict):
    scheduler: str = Field(description="Address of the Dask scheduler: tls://HOST:PORT")
    tls: Tls | None = None
    insecure: bool = Field(False, description="Allow a scheduler beyond loopback without TLS")
    listen: str | None = Field(
        None, description="This machine's IP address; by default the one that the scheduler sees"
    )
    timeout: float = Field(60, gt=0, description="Seconds that a host may be out of reach")


class Placement(_Strict):
    workers: dict[Annotated[str, StringConstraints(pattern=r"^[\w-]{1,64}$")], Worker] = Field(
        {}, description="Processes by name; blocks that none names stay in the main process"
    )
    links: dict[str, Link] = Field(
        {}, description='Settings for edges between processes, each named "from -> to"'
    )
    cluster: Cluster | None = Field(None, description="Needed where a worker has a host")
    checkpoint_interval: float = Field(1, gt=0, description="Most seconds between checkpoints")
    max_restarts: int = Field(
        5, ge=0, strict=True, description="For each worker; 0 also turns checkpoints off"
    )
    stop_deadline: float = Field(10, gt=0, description="Seconds from Ctrl-C to the end of the run")
