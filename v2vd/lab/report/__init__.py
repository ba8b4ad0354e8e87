"""One HTML file that shows and explains a run, made from its traces (docs/report.md)."""
