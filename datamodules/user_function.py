"""A function of the user's own, as part of a pipeline."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import ConfigDict, Field

from datamodules.errors import DataError
from datamodules.records import Frozen
from eegsweep_settings import choices, later_setting, user_code, user_files


class UserFunction(Frozen):
    """`kind` names the function as `file.py:function` or `package.module:function`. Other keys are its arguments.

    A spec holds only those keys. In a pipeline the object also holds the function's code, so that every cache key
    covers the code and a stored pipeline runs anywhere.
    """

    model_config = ConfigDict(frozen=True, extra="allow")
    section: ClassVar[str]
    """The spec key under which errors are reported."""

    kind: Annotated[str, Field(pattern=".+:.+")]
    """Your function, as `file.py:function` or `package.module:function`. The keys beside it are its arguments."""
    code_files: tuple[tuple[str, str], ...] = later_setting(())
    """The (path, text) of the function's file and of the local files it imports, and the files its settings name."""
    code_digest: str | None = later_setting(None)

    def with_code(self, sources: Mapping[str, str] | None) -> Self:
        """Return a copy that holds its code, taken from a plan's `sources` or, if that is None, the working folder."""
        kind = self.kind
        try:
            if sources is None:
                file, _, name = kind.rpartition(":")
                folder = Path.cwd()
                if file.endswith(".py") and (Path(file).is_absolute() or ".." in Path(file).parts):
                    folder, kind = (folder / file).parent, f"{Path(file).name}:{name}"
                sources = user_code.collect(kind, folder) | user_files.collect(self.model_extra, [Path.cwd()])
            files = user_code.needed_by(kind, sources) | user_files.entries(sources, self.model_extra or {})
            digest = user_code.digest(kind, sources)
        except user_code.UserCodeError as error:
            raise DataError(f"{self.section}: {error}") from error
        return self.model_copy(update={"kind": kind, "code_files": tuple(sorted(files.items())), "code_digest": digest})

    def call(self, *given: Any, **offered: Any) -> Any:
        """Call the function with `given`, its settings, and whichever of `offered` its signature names."""
        function, settings = self._function(), user_files.located(self.model_extra or {}, dict(self.code_files))
        signature = inspect.signature(function)
        arguments = {name: value for name, value in offered.items() if name in signature.parameters} | settings
        try:
            signature.bind(*given, **arguments)
        except TypeError as error:
            raise DataError(self._wrong_arguments(signature, len(given), offered, error)) from None
        try:
            return function(*given, **arguments)
        except MemoryError:
            raise
        except Exception as error:
            raise DataError(f"{self.section}: {self.kind} failed: {user_code.describe(error)}.") from error

    def _function(self) -> Callable[..., Any]:
        try:
            function: Callable[..., Any] = user_code.load(self.kind, dict(self.code_files))
        except user_code.UserCodeError as error:
            raise DataError(f"{self.section}: {error}") from error
        if not callable(function):
            raise DataError(f"{self.section}: {self.kind} is a {type(function).__name__}. Name a function.")
        return function

    def _wrong_arguments(
        self, signature: inspect.Signature, n_given: int, offered: Mapping[str, Any], error: TypeError
    ) -> str:
        parameters = signature.parameters.values()
        accepted = [parameter.name for parameter in list(parameters)[n_given:] if parameter.name not in offered]
        unknown = [name for name in self.model_extra or {} if name not in signature.parameters]
        if unknown and not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            return f"{self.section}: {self.kind} has no argument {unknown[0]}. {choices(unknown[0], accepted)}"
        return (
            f"{self.section}: {self.kind}{signature} cannot be called ({error}). Change its settings or its signature."
        )
