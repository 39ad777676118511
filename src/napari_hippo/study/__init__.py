"""Many scans and saved work: cases, worklists, jobs, cohorts and output folders."""
