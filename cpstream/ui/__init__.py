"""What people use: the Python functions, the command line, the report, the pictures and the demo."""
