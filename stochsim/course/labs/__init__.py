"""The checks of the labs: ``labN.py`` holds one function ``check_TASK`` for each coding task."""
