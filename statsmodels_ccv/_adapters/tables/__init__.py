"""Reading results into summaries and tables, ours and other packages'."""
