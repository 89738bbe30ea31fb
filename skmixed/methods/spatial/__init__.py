"""The spatial GLMM (Hosseini and Karimi)."""
