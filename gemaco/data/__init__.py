"""Files and DataFrames become `Histories`."""
