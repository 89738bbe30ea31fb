"""The public estimators, one a file. Import them from `skmixed`."""
