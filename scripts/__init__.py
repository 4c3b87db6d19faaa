"""Long simulations whose results go in the docs. Run each as `python -m scripts.NAME`."""
