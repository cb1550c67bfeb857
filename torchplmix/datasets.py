"""The datasets of the R package PLMIX, downloaded on first use."""

import hashlib
import os
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple

from torchplmix._arguments import one_of
from torchplmix._extras import require
from torchplmix._files import replacing
from torchplmix.data.rankings import Rankings, Unranked
from torchplmix.io.reading import read

__all__ = ["load"]

_SOURCE = "https://raw.githubusercontent.com/cran/PLMIX/2.2.0/data"
_TIMEOUT = 30  # seconds
_MAX_BYTES = 1_000_000


class _Dataset(NamedTuple):
    sha256: str
    items: tuple[str, ...]
    citation: str
    unranked: Unranked = "last"


_DATASETS = {
    "carconf": _Dataset(
        "2aee32d78a7dd59a263cb8dc5fc0497f97e58365104a4768b1d70bbe5acee68e",
        (
            "price",
            "exterior design",
            "brand",
            "technical equipment",
            "producing country",
            "interior design",
        ),
        "Dabic, M. and Hatzinger, R. (2009). Zielgruppenadaequate Ablaeufe in "
        "Konfigurationssystemen. In Praeferenzanalyse mit R. Wien: Facultas.",
    ),
    "apa": _Dataset(
        "06bd9ac7e36a049070729f56735e78339089e788086cd1fa1037478e0bf88b54",
        ("A", "B", "C", "D", "E"),
        "Diaconis, P. (1987). Spectral analysis for ranked data. Technical Report 282, "
        "Department of Statistics, Stanford University.",
    ),
    "dublinwest": _Dataset(
        "68774993124512266a572e1efb114871f5a5addd5a373661c2bbc509d7320160",
        (
            "Robert Bonnie G.P.",
            "Joan Burton Lab",
            "Deirdre Doherty Ryan F.F.",
            "Joe Higgins S.P.",
            "Brian Lenihan F.F.",
            "Mary Lou Mc Donald S.F.",
            "Tom Morrissey P.D.",
            "John Thomas Smyth C.C. Csp",
            "Sheila Terry F.G.",
        ),
        "Mattei, N. and Walsh, T. (2013). PrefLib: A library of preference data. Proceedings of "
        "the Third International Conference on Algorithmic Decision Theory. Springer.",
    ),
    "nascar": _Dataset(
        "64a402f8b06f742f466a85f3d505e3d969c767b9ba10c047e336307dc55ca7f8",
        tuple(f"driver {number}" for number in range(1, 88)),
        "Hunter, D. R. (2004). MM algorithms for generalized Bradley-Terry models. "
        "Annals of Statistics 32(1), 384-406.",
        unranked="absent",
    ),
}


def load(
    name: str, *, folder: str | os.PathLike[str] | None = None, unranked: Unranked | None = None
) -> Rankings:
    """Load one of PLMIX's datasets, checked by SHA-256. Needs the extra ``r``.

    Parameters
    ----------
    name : {"carconf", "apa", "dublinwest", "nascar"}
    folder : path, optional
        A folder that holds ``d_<name>.RData``; nothing is then downloaded. By default the file is
        downloaded once, to ``torchplmix`` in ``$XDG_CACHE_HOME`` or else in ``~/.cache``.
    unranked : {"last", "absent"}, optional
        By default "absent" for nascar, where 43 of the 87 drivers start a race, and "last" for
        the others.

    Returns
    -------
    Rankings
        The last of its ``notes`` is the work to cite.
    """
    one_of("name", name, _DATASETS)
    require("rdata", "r")
    dataset, file = _DATASETS[name], f"d_{name}.RData"
    url = f"{_SOURCE}/{file}"
    path = (_cache() if folder is None else Path(folder).expanduser()) / file
    if not _is_intact(path, dataset.sha256):
        if folder is None:
            _download(url, path, dataset.sha256)
        elif path.exists():
            raise ValueError(f"{path} fails its SHA-256 check. Replace it with {url}")
        else:
            raise FileNotFoundError(f"{path} is missing. Download {url} and save it there")
    data = read(path, items=dataset.items, unranked=unranked or dataset.unranked)
    data.notes = (f"{file} from PLMIX 2.2.0 (GPL >= 2)", dataset.citation)
    return data


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "torchplmix"


def _is_intact(path: Path, sha256: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == sha256


def _download(url: str, path: Path, sha256: str) -> None:
    """Fetch a file, and put it in place only when it is whole and right."""
    advice = f"Download {url} and save it as {path}, or pass the folder that holds it as folder="
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT) as response:
            content = response.read(_MAX_BYTES)
    except (OSError, HTTPException) as error:
        raise OSError(f"could not fetch {path.name} ({error}). {advice}") from error
    if hashlib.sha256(content).hexdigest() != sha256:
        raise OSError(f"the download of {path.name} fails its SHA-256 check. {advice}")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        temporary.write_bytes(content)
