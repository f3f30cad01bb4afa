"""Keep the import paths of earlier releases working, for programs and pickles that name them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "core": "arrays errors findings sample settings",
    "runtime": "jit parallel progress vectors",
    "ingest.notation": "ingest.dates ingest.names ingest.spelling",
    "ingest.formats": "ingest.cells ingest.columnar ingest.content ingest.delimited ingest.dialect "
    "ingest.header ingest.limits ingest.records ingest.text ingest.tracks ingest.workbook",
    "ingest.parsing": "ingest.keys ingest.numbers ingest.timeline ingest.times",
    "ingest.guesses": "ingest.axis ingest.columns ingest.hints ingest.survey",
    "models": "folds",
    "models.columnwise": "models.prefix_models models.poisson models.robust",
    "models.regression": "models.lasso models.linear models.ridge",
    "models.joint": "models.graphical_lasso models.kde models.kernel models.var",
    "models.classifier": "models.classifiers models.forest",
}
MOVED = {
    f"cpstream.{old}": f"cpstream.{home}.{old.rpartition('.')[2]}"
    for home, modules in _HOMES.items()
    for old in modules.split()
}


class MovedModules:
    """An import hook that answers an old path with the module at its new one."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
