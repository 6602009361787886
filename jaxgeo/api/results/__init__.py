"""One result class a command: its tables, data frames and exports."""
