"""FITS, through Astropy."""

import sys

_was_imported = "astropy" in sys.modules

import astropy  # noqa: E402

# On its first import, Astropy replaces `warnings.showwarning`. The application did not ask for that by reading a file.
if not _was_imported and astropy.log.warnings_logging_enabled():
    astropy.log.disable_warnings_logging()
