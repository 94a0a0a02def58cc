"""The public files that a study may name under resources/, and their download."""

import hashlib
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from gaborcl._errors import InputError, log
from gaborcl._io.store import atomic

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class PublicFile:
    """Who made a file, its checksum, and the addresses of its copies in the order to try them."""

    credit: str
    sha256: str
    addresses: tuple[str, ...]


def _on_github(repository: str, path: str, commit: str) -> tuple[str, ...]:
    return (f"https://raw.githubusercontent.com/{repository}/{commit}/{path}",)


_PLANCK = "ESA and the Planck Collaboration"

PUBLIC_FILES = {
    "map_smica_nside_128.fits": PublicFile(
        _PLANCK,
        "1fda86de628c43820e999ad1564960cb5350c972c7f820b4132d6c6d149a8272",
        _on_github(
            "LauraHerold/CMBanom",
            "data/real/map_smica_nside_128.fits",
            "4d084a48d95e29516234e586e572f231b9c8e5fe",
        ),
    ),
    "com_mask_cutoff_0.9_nside_128.fits": PublicFile(
        _PLANCK,
        "027ea598135c77784000f37885c36800d1255aa7e2b5a5780514907ff05ca5ee",
        _on_github(
            "LauraHerold/CMBanom",
            "data/masks/com_mask_cutoff_0.9_nside_128.fits",
            "e8d7a5063f8da7bd862c877f784592b41ebb187c",
        ),
    ),
    "wmap_band_smth_imap_r7_9yr_V_v5.fits": PublicFile(
        "NASA and the WMAP Science Team",
        "1ed6c27ae5c36f1b7f4e997dce8da2234438118fef3e63760f258dcbf6b0e825",
        _on_github(
            "komatsu5147/CleanCMB.jl",
            "examples/data/wmap_band_smth_imap_r7_9yr_V_v5.fits",
            "a3da88f8db27a7912a02ac14b91efe3ed8083d72",
        ),
    ),
    "nhits_SAT_r7.FITS": PublicFile(
        "the authors of CleanCMB.jl",
        "a1274c09dca0b77e930d9890c4c8902d1182d76ba112bd72b30f76a29693dbc5",
        _on_github(
            "komatsu5147/CleanCMB.jl",
            "ccatprime/sciencepaper/data/nhits_SAT_r7.FITS",
            "b2be879d27805b942cdc48e4e412595b75c9d1be",
        ),
    ),
}


def _content(address: str, sha256: str) -> bytes:
    """The file at `address`. Raises OSError or HTTPException unless it has that checksum."""
    with urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
        content: bytes = response.read()
    if hashlib.sha256(content).hexdigest() != sha256:
        raise OSError("it gave a file with another checksum")
    return content


def download(file: PublicFile, path: Path) -> None:
    """Save the first right copy of `file` as `path`. A file that is there already is kept."""
    if path.exists():
        return
    failures = []
    for address in file.addresses:
        try:
            content = _content(address, file.sha256)
        except (OSError, HTTPException) as error:
            failures.append(f"{address} ({getattr(error, 'reason', error)})")
            continue
        with atomic(path) as partial:
            partial.write_bytes(content)
        log.info("Downloaded %s. Credit: %s.", path, file.credit)
        return
    raise InputError(
        f"Could not download {path.name} from {' or '.join(failures)}. Get it from there by other "
        f"means, put it at {path.absolute()} and run again. Its SHA-256 is {file.sha256}."
    )
