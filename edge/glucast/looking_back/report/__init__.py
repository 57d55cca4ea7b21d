"""The report for the clinic. `figures.py` works it out, `page.py` words it, and `charts.py` draws it."""
