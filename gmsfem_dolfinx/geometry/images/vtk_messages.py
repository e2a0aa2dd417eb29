"""Turning what VTK prints about a damaged file, before it carries on regardless, into an error."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from vtkmodules.vtkCommonCore import vtkObject, vtkOutputWindow, vtkStringOutputWindow

from gmsfem_dolfinx.errors import InputError

_SOURCE_LINE = re.compile(r"^.*: In .*, line \d+$|\w+ \((0x)?[0-9a-fA-F]+\): ", re.MULTILINE)


@contextmanager
def complaints_raised() -> Iterator[None]:
    """Keep VTK quiet within the body, and raise its first complaint."""
    window = vtkStringOutputWindow()
    with tempfile.TemporaryFile() as printed:
        with ExitStack() as restore:
            restore.callback(vtkOutputWindow.SetInstance, vtkOutputWindow.GetInstance())
            restore.callback(vtkObject.SetGlobalWarningDisplay, vtkObject.GetGlobalWarningDisplay())
            vtkOutputWindow.SetInstance(window)
            vtkObject.GlobalWarningDisplayOn()
            # The MetaImage library goes past VTK's window, to the streams of the process.
            restore.enter_context(_streams_sent_to(printed))
            yield
        printed.seek(0)
        text = window.GetOutput() or printed.read(1000)
    if isinstance(text, bytes):
        text = text.decode(errors="replace")
    if lines := _SOURCE_LINE.sub("", text).strip().splitlines():
        detail = "".join(filter(str.isprintable, lines[0].strip()[:200]))
        raise InputError(f"it is cut short or damaged ({detail})")


@contextmanager
def _streams_sent_to(file: IO[bytes]) -> Iterator[None]:
    sys.stdout.flush()
    sys.stderr.flush()
    with ExitStack() as restore:
        for descriptor in (1, 2):
            original = os.dup(descriptor)
            restore.callback(os.close, original)
            restore.callback(os.dup2, original, descriptor)
            os.dup2(file.fileno(), descriptor)
        yield
