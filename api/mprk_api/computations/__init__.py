"""What requests compute, as functions that a side process can run.

Their arguments and results are pickled. They import no web server, so that a process starts sooner.
"""

MODULES = f"{__name__}.of_texts", f"{__name__}.of_results", f"{__name__}.of_uploads"
