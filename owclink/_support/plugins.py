"""Python files that a user names, and how what they define reaches another process.

Only a flag or an argument may name one, never a scenario or a result.
"""

import hashlib
import io
import sys
import threading
import traceback
from contextlib import redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from owclink._support.files import PathLike
from owclink.errors import InputError

MAX_PLUGIN_BYTES = 16 << 20


class Plugin(NamedTuple):
    """It carries its source, so a worker needs no copy of the file and cannot read a later one."""

    path: str
    source: bytes

    def module(self) -> ModuleType:
        """Runs the source, once in a process."""
        name = f"_owclink_plugin_{hashlib.sha256(repr(self).encode()).hexdigest()[:16]}"
        with _RUNNING:
            if name not in _LOADED:
                self._run(name)
                _LOADED[name] = self
        return sys.modules[name]

    def _run(self, name: str) -> None:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = self.path
        if (folder := str(Path(self.path).parent)) not in sys.path:
            sys.path.append(folder)  # like a script, it may import its neighbours
        try:
            with redirect_stdout(sys.stderr):  # standard output may have to be JSON alone
                exec(compile(self.source, self.path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            del sys.modules[name]
            frames = traceback.extract_tb(error.__traceback__)
            lines = [f", line {frame.lineno}," for frame in frames if frame.filename == self.path]
            raise InputError(
                f"the plugin {self.path}{lines[-1] if lines else ''} raised "
                f"{type(error).__name__}: {error!s:.300}"
            ) from error


_LOADED: dict[str, Plugin] = {}
_RUNNING = threading.RLock()


def load_plugin(path: PathLike) -> ModuleType:
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"there is no plugin file {str(path)!r}")
    try:
        with file.open("rb") as stream:
            source = stream.read(MAX_PLUGIN_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the plugin {path}: {error.strerror}") from None
    if len(source) > MAX_PLUGIN_BYTES:
        raise InputError(f"the plugin {path} is over {MAX_PLUGIN_BYTES:,} bytes")
    return Plugin(str(file.resolve()), source).module()


def plugin_of(thing: object) -> Plugin | None:
    """The plugin that defined a class or a function."""
    return _LOADED.get(getattr(thing, "__module__", ""))


def pickled(value: object) -> bytes:
    """For our own workers. Unpickling runs the plugins that the value's classes come from."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if callable(thing) and (plugin := plugin_of(thing)):
                name = getattr(thing, "__qualname__", "")
                if _member(plugin, name) is thing:
                    return _member, (plugin, name)
            return super().reducer_override(thing)

    buffer = io.BytesIO()
    Pickler(buffer).dump(value)
    return buffer.getvalue()


def _member(plugin: Plugin, name: str) -> Any:
    owner: Any = plugin.module()
    for part in name.split("."):
        owner = getattr(owner, part, None)
    return owner
