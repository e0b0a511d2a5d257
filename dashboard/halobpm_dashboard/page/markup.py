"""The page's templates and assets."""

from importlib.resources import files

from halobpm.results import Templates, result_marks

from ..choices import with_powers

render = Templates(__package__, result_marks=result_marks, powers=with_powers).render


def asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")
