"""What slmsuite's panels and cameras share: opening one, passing on its log, and wrapping a user's subclass."""

import contextlib
import functools
import importlib
import inspect
import logging
import typing
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, TypeVar

from oamflow.core.block import Block
from oamflow.core.parameters import parameters
from oamflow.devices.cameras.driver import require_driver

_Wrapper = TypeVar("_Wrapper", bound="SlmsuiteDriver")


class SlmsuiteDriver(Block):
    """Holds one of slmsuite's devices as `_device`, while it is open."""

    #: The device's class: a user's, or "module:Name" below slmsuite.hardware.
    _driver: ClassVar[str | type]
    #: The constructor's argument for each setting that is passed to it. One that is None is left out.
    _arguments: ClassVar[Mapping[str, str]] = {}

    def _check_installed(self) -> None:
        require_driver("slm", "slmsuite")

    def _more_arguments(self) -> dict[str, Any]:
        """The constructor's arguments that are not simply settings."""
        return {}

    def _set_up(self) -> None:
        """Apply the other settings to the device, once it is open."""

    def open(self) -> None:
        given = {argument: getattr(self, name) for name, argument in self._arguments.items()}
        arguments = {name: value for name, value in (given | self._more_arguments()).items() if value is not None}
        with contextlib.ExitStack() as stack:
            stack.enter_context(_log_to(self.context.warn))
            if isinstance(self._driver, str):
                self._device = self._open_built_in(self._driver, arguments)
            else:
                self._device = self._driver(**arguments)
            stack.callback(self._close_device)
            self._set_up()
            self._opened = stack.pop_all()

    def close(self) -> None:
        self._opened.close()

    def _close_device(self) -> None:
        close, self._device.close = self._device.close, lambda: None  # Its finalizer might close it after a later run.
        close()

    def _open_built_in(self, driver: str, arguments: dict[str, Any]) -> Any:
        module, _, name = driver.partition(":")
        with warnings.catch_warnings(record=True, action="always") as caught:
            cls = getattr(imported := importlib.import_module(f"slmsuite.hardware.{module}"), name)
        try:
            return cls(**arguments)
        except Exception as error:
            # slmsuite tells of a missing vendor's library when it is imported, and may then fail obscurely.
            missing = [str(each.message) for each in caught if each.filename == imported.__file__]
            cause = " ".join((missing[0] if missing else self._cause(error)).split())
            raise ValueError(f"slmsuite cannot open its {name}: {cause}") from error

    def _cause(self, error: Exception) -> str:
        """The reason that the constructor raised `error`."""
        return str(error)


def is_slmsuite(cls: type, name: str) -> bool:
    """Tell whether a class is, or inherits from, slmsuite's class of this name. slmsuite is not imported."""
    return any(base.__name__ == name and base.__module__.startswith("slmsuite.") for base in cls.__mro__)


@functools.cache
def wrap_subclass(cls: type, wrapper: type[_Wrapper], supplied: tuple[str, ...] = ()) -> type[_Wrapper]:
    """A `wrapper` for a user's subclass of slmsuite's, whose settings include the named arguments of its constructor.

    Their annotations and defaults are kept. The arguments that are `supplied` are not settings.
    """
    named = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    arguments = [each for each in inspect.signature(cls).parameters.values() if each.kind in named]
    arguments = [each for each in arguments if each.name not in supplied]
    own = [each for each in arguments if each.name not in parameters(wrapper)]
    hints: dict[str, Any] = {}
    with contextlib.suppress(NameError):  # An annotation that only a type checker can read.
        hints = typing.get_type_hints(cls.__init__, include_extras=True)  # type: ignore[misc]
    namespace = {
        "__module__": cls.__module__,
        "__annotations__": {each.name: hints.get(each.name, Any) for each in own},
        "_driver": cls,
        "_arguments": {each.name: each.name for each in arguments},
        **{each.name: each.default for each in own if each.default is not each.empty},
    }
    return type(cls.__name__, (wrapper,), namespace)


class _Forwarder(logging.Handler):
    def __init__(self, warn: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._warn = warn

    def emit(self, record: logging.LogRecord) -> None:
        if "window icon" not in (message := record.getMessage()):  # Its package lacks that file.
            self._warn(f"slmsuite: {message}")


@contextlib.contextmanager
def _log_to(warn: Callable[[str], None]) -> Iterator[None]:
    """Within a `with` block, pass slmsuite's warnings on, and keep its log off standard output, which may be JSON."""
    importlib.import_module("slmsuite")  # It adds its handler.
    logger = logging.getLogger("slmsuite")
    with contextlib.ExitStack() as stack:
        for handler in [each for each in logger.handlers if type(each) is logging.StreamHandler]:
            logger.removeHandler(handler)
            stack.callback(logger.addHandler, handler)
        logger.addHandler(forwarder := _Forwarder(warn))
        stack.callback(logger.removeHandler, forwarder)
        yield
