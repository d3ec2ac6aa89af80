"""Find a model: one that is built in, a class, a class in the user's own file, or a Dynare file."""

import ast
import functools
import hashlib
import inspect
import linecache
import sys
from pathlib import Path, PureWindowsPath
from types import ModuleType
from typing import Any, NamedTuple

from macrosweep.errors import InputError, shown, suggest
from macrosweep.solvers.base_model import BaseModel
from macrosweep.solvers.blame import blaming
from macrosweep.solvers.registry import MODEL_NAMES, builtin_model
from macrosweep.sweeps.model_files import mod_files
from macrosweep.sweeps.model_files.declarations import checked_instance
from macrosweep.sweeps.text.documents import read_document, spelled

_MODULE_PREFIX = "_macrosweep_user_model_"


class ModelText(NamedTuple):
    """All that a worker needs to rebuild a model. A built-in one has no source."""

    name: str
    source: str | None = None

    @property
    def file(self) -> str:
        """The file of a user's Python code, if the model has one."""
        return "" if mod_files.is_mod_file(self.name) else self.name.rpartition(":")[0]

    @property
    def short_name(self) -> str:
        return (
            PureWindowsPath(self.name).stem
            if mod_files.is_mod_file(self.name)
            else self.name.rpartition(":")[2]
        )

    def tables(self) -> dict[str, Any]:
        """The keys of a spec from which `stored_model` makes this again."""
        if self.source and mod_files.is_mod_file(self.name):
            return {"model": self.name, **mod_files.source_tables(self.source)}
        return {"model": self.name, "model_source": self.source}


def load_model(name_or_class: Any, base_dir: str | Path | None = None, macros: Any = None) -> BaseModel:
    """An instance of "dmp", of "mine.mod" or "mine.py:MyModel" (relative to `base_dir`), or of a class."""
    if isinstance(name_or_class, str | Path):
        return model_from_text(read_model(str(name_or_class), Path(base_dir or "."), macros))
    _refuse_macros(macros)
    if not issubclass(_class_of(name_or_class), BaseModel):
        raise InputError(_not_a_model(name_or_class))
    return _instance(name_or_class)


def read_model(given: Any, base_dir: Path, macros: Any = None) -> ModelText:
    """The name, and the source if it is the user's own, of a sweep's model."""
    name = str(given).strip()
    if isinstance(given, str | Path) and mod_files.is_mod_file(name):
        return ModelText(name, mod_files.read_source(name, base_dir, macros or {}))
    _refuse_macros(macros)
    if not isinstance(given, str | Path):
        return _text_of_class(given)
    file, colon, class_name = (part.strip() for part in name.rpartition(":"))
    if name.lower().endswith(".py"):
        raise InputError(f'model {shown(name)} needs the name of its class too, as in "{name}:MyModel".')
    if not colon:
        name = spelled(name, MODEL_NAMES)
        builtin_model(name)
        return ModelText(name)
    return ModelText(f"{file}:{class_name}", read_document(base_dir / file, "model file").text)


def stored_model(name: Any, source: Any, macros: Any = None) -> ModelText:
    """The model of a spec that holds its own `model_source`. No file is read."""
    if isinstance(name, str) and mod_files.is_mod_file(name):
        return ModelText(name, mod_files.stored_source(source, macros or {}))
    _refuse_macros(macros)
    if not (isinstance(source, str) and isinstance(name, str) and ":" in name):
        raise InputError('model_source is the text of the file in model = "my_model.py:MyModel".')
    return ModelText(name, source)


def _refuse_macros(macros: Any) -> None:
    if macros:
        raise InputError("macros are for a Dynare file, and this model is not one.")


@functools.lru_cache(maxsize=16)
def model_from_text(text: ModelText) -> BaseModel:
    if text.source is None:
        return builtin_model(text.name)
    if mod_files.is_mod_file(text.name):
        return mod_files.model_from_source(text.name, text.source)
    module = _run_module(text.file, text.source)
    class_name = text.name.rpartition(":")[2]
    found = getattr(module, class_name, None)
    if found is None:
        own = [
            name
            for name, value in vars(module).items()
            if isinstance(value, type)
            and issubclass(value, BaseModel)
            and value.__module__ == module.__name__
        ]
        raise InputError(f"{text.file} has no class {shown(class_name)}. {suggest(class_name, own)}")
    if not (isinstance(found, type) and issubclass(found, BaseModel)):
        raise InputError(f"{text.file}: {class_name} must be a subclass of macrosweep.Model.")
    return _instance(found)


def require_one_file(text: ModelText, base_dir: Path) -> None:
    """Refuse imports of neighbouring files, which would reach neither workers nor the fingerprint."""
    folder = (base_dir / text.file).parent
    for node in ast.walk(ast.parse((text.file and text.source) or "")):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = (
                [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module or ""]
            )
            for name in names:
                loaded = getattr(sys.modules.get(name.partition(".")[0]), "__file__", None)
                if loaded and Path(loaded).resolve().parent == folder.resolve():
                    raise InputError(
                        f"{text.file}, line {node.lineno}: {name} is a neighbouring file, which workers "
                        "would not receive. Keep the model in one file, or install the rest as a package."
                    )


def _run_module(file: str, source: str) -> ModuleType:
    try:
        code = compile(source, file, "exec", dont_inherit=True)
    except SyntaxError as error:
        line = f", line {error.lineno}" if error.lineno else ""
        text = source.split("\n")[error.lineno - 1 : error.lineno] if error.lineno else []
        raise InputError(
            "\n    ".join([f"{file}{line}: {error.msg}", *(each.strip()[:200] for each in text)])
        ) from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{file} cannot be compiled: {error}") from None
    module = ModuleType(_MODULE_PREFIX + hashlib.sha256(f"{file}\0{source}".encode()).hexdigest()[:16])
    module.__file__ = file
    # Dataclasses look their module up by name, and tracebacks need the lines on machines without the file.
    sys.modules[module.__name__] = module
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    with blaming(file):
        exec(code, vars(module))
    return module


def _instance(given: Any) -> BaseModel:
    if is_builtin(given):
        return given() if isinstance(given, type) else given
    return checked_instance(given)


def _text_of_class(given: Any) -> ModelText:
    kind = _class_of(given)
    if not issubclass(kind, BaseModel):
        raise InputError(_not_a_model(given))
    if is_builtin(kind):
        for name in MODEL_NAMES:
            if type(builtin_model(name)) is kind:
                return ModelText(name)
    module = sys.modules.get(kind.__module__)
    is_rebuildable = given is kind and kind.__module__ != "__main__" and kind.__qualname__ == kind.__name__
    if not is_rebuildable or module is None or not getattr(module, "__file__", None):
        raise InputError(
            f"A sweep sends its model's file to the workers and stores it, so put {kind.__name__} in a file "
            f'of its own (in a notebook, with %%writefile) and give model = "my_model.py:{kind.__name__}".'
        )
    return ModelText(f"{module.__file__}:{kind.__name__}", inspect.getsource(module))


def _class_of(given: Any) -> type:
    return given if isinstance(given, type) else type(given)


def is_builtin(given: Any) -> bool:
    return _class_of(given).__module__.startswith("macrosweep.")


def _not_a_model(given: Any) -> str:
    return (
        f'model must be one of {", ".join(MODEL_NAMES)}, "mine.mod", "my_model.py:MyModel", '
        f"or a subclass of macrosweep.Model, not {shown(given)}."
    )
