"""`export_onnx`: a policy as an ONNX model."""

import os
from pathlib import Path
from typing import Any


def export_onnx(policy: Any, path: str | os.PathLike[str]) -> Path:
    raise NotImplementedError("the export to ONNX is not available yet")
