"""The paper's section 3.1, compiled. `fastms/_likelihood/paper.py` is the same in plain NumPy."""
