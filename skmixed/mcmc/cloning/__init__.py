"""Data cloning: sampling prior × likelihood^k (Eshaghi, Baghishani and Eghbal)."""
