"""Data cloning (Eshaghi, Baghishani and Eghbal)."""
