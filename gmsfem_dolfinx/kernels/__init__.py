"""Loops in C around the small matrices of blocks. ``kernels.h`` says what each does."""
