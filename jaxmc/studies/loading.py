"""`load`: any result from its file."""

from typing import Any

from jaxmc.analysis import imported
from jaxmc.results import stored
from jaxmc.storage import result_file
from jaxmc.studies.annealing import result as annealing
from jaxmc.studies.critical import result as critical
from jaxmc.studies.density import result as density
from jaxmc.studies.exponent import result as exponent
from jaxmc.studies.relaxation import result as relaxation

MODULES = stored, imported, exponent, relaxation, critical, annealing, density
READERS = {kind: reader for module in MODULES for kind, reader in module.READERS.items()}


def load(path: Any) -> Any:
    """Read back the `Result`, the `Sweep` or the result of a study that `out=` or `save` wrote.

    A run may still be writing the file.

    Raises:
        ValueError: The file is missing, truncated, damaged, another program's, or from a newer jaxmc.
    """
    return result_file.load(path, READERS)
