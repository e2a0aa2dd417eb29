"""Seeded random problems that combine difficulties, each judged against a plain solve."""
