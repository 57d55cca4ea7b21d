"""Running a TFLite model on whichever interpreter is installed."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from glucast.errors import BundleError, GlucastError

_STDERR_SWAP = threading.RLock()


@cache
def interpreter_module() -> ModuleType:
    np.finfo(float)  # first, because on 32-bit ARM the interpreter flushes subnormals to zero and numpy then warns
    for name in ("ai_edge_litert.interpreter", "tflite_runtime.interpreter"):
        try:
            return import_module(name)
        except ImportError:
            continue
    raise GlucastError("no TFLite interpreter is installed; run `pip install ai-edge-litert`")


@contextmanager
def muted_native_log() -> Iterator[None]:
    """TFLite's C++ side announces itself on stderr, and has no switch for that."""
    with _STDERR_SWAP, Path(os.devnull).open("wb") as nowhere:
        saved = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


class Model:
    """Every Glucast model maps one flat float32 row to another. Not thread-safe."""

    def __init__(self, content: bytes, *, xnnpack: bool = True) -> None:
        tflite = interpreter_module()
        kernels = tflite.OpResolverType.AUTO if xnnpack else tflite.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
        try:
            with muted_native_log():
                self._interpreter = tflite.Interpreter(
                    model_content=content, num_threads=1, experimental_op_resolver_type=kernels
                )
                self._interpreter.allocate_tensors()
            (source,), (sink,) = self._interpreter.get_input_details(), self._interpreter.get_output_details()
        except (ValueError, RuntimeError) as error:
            reason = " ".join(str(error).split())
            raise BundleError(f"a model does not load ({reason}); train the bundle again") from error
        self.input_size = int(np.prod(source["shape"]))
        self.output_size = int(np.prod(sink["shape"]))
        self._input = self._interpreter.tensor(source["index"])
        self._output_index = sink["index"]

    def __call__(self, row: np.ndarray) -> np.ndarray:
        self._input()[0] = row
        self._interpreter.invoke()
        return self._interpreter.get_tensor(self._output_index).ravel()

    def each(self, rows: np.ndarray) -> np.ndarray:
        if len(rows) == 1:  # as on a device, where each numpy call counts
            return self(rows[0])[None]
        outputs = np.empty((len(rows), self.output_size), np.float32)
        for index in range(len(rows)):
            outputs[index] = self(rows[index])
        return outputs
