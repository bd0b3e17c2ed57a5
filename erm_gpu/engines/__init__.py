"""The engines. `select.py` is the only file that knows more than one."""
