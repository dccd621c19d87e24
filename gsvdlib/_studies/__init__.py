"""The studies of Randolph, Harezlak and Feng (2012), run by ``python -m gsvdlib studies``."""
