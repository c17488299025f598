"""The report, report.html, which is one page that needs no other file."""
