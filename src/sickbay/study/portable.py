"""The old name of `Study.files`."""

from sickbay.study.study import Study

portable_files = Study.files
