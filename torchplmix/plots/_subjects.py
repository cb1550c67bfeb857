"""Refuse the wrong kind of object, and say how to get the right one."""

from torchplmix.data.rankings import Rankings
from torchplmix.results.fit import Fit
from torchplmix.results.model import Model

_SOURCES = {
    Rankings: "torchplmix.read(path) or model.data",
    Fit: "what torchplmix.fit returns",
    Model: "fit.best() or fit.model(2)",
}


def expect(kind: type, subject: object) -> None:
    """Refuse a subject that is not of the kind that a plot draws."""
    if not isinstance(subject, kind):
        raise ValueError(
            f"this plot takes a {kind.__name__}, such as {_SOURCES[kind]}, "
            f"not a {type(subject).__name__}"
        )
