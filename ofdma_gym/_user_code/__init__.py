"""A user's own functions and classes, and the references that name them: "file.py:name" or "package.module:name"."""

from ofdma_gym._user_code.errors import users_traceback
from ofdma_gym._user_code.modules import is_running_copy, load_module, note_copy, refuse_while_loading
from ofdma_gym._user_code.references import (
    Reference,
    code_digest,
    code_files,
    is_built_in,
    is_new_version,
    is_reference,
    name_of,
    reference_of,
    require_trust,
    resolve,
)
from ofdma_gym._user_code.warning import warn_user

__all__ = [
    "Reference",
    "code_digest",
    "code_files",
    "is_built_in",
    "is_new_version",
    "is_reference",
    "is_running_copy",
    "load_module",
    "name_of",
    "note_copy",
    "reference_of",
    "refuse_while_loading",
    "require_trust",
    "resolve",
    "users_traceback",
    "warn_user",
]
